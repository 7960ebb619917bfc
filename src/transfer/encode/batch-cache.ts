import { onAbort, type CancelScope } from '../../base/cancel-scope.js';
import { ignoreError } from '../../base/ignore-error.js';
import { invariant } from '../../errors.js';
import type { Geometry } from '../../format/geometry.js';
import { ArenaSlot, CachePriority } from './arena.js';
import { batchAt, batchCountOf, parityShareCount } from './batch.js';
import type { Content } from './content.js';
import type { EncoderMemory } from './encoder-resources.js';
import { readExactly } from './read-exactly.js';
import type { ReaderWindow } from './reader-window.js';

interface Entry {
  readonly slot: ArenaSlot;
  /** Resolves to undefined if the batch was only being read ahead and no memory was free. */
  readonly bytes: Promise<Uint8Array | undefined>;
}

interface CacheDeps {
  readonly geometry: Geometry;
  readonly content: Content;
  readonly memory: EncoderMemory;
  readonly readers: ReaderWindow;
  readonly scope: CancelScope;
}

/** Computes on bytes, which stay pinned until it settles. It must not wait for other batches. */
type Use<Result> = (bytes: Uint8Array) => Promise<Result>;

/**
 * One encoder's batches in the arena. Ciphertext is available only once it has been verified.
 * Parity is a by-product of hashing. It is kept if memory allows, since cursors can recompute it.
 */
export class BatchCache {
  readonly #deps: CacheDeps;
  readonly #ciphertext = new Map<number, Entry>();
  readonly #parity = new Map<number, Entry>();
  /** Reads wait in these queues before they take memory, so that a stuck source pins little. */
  readonly #readQueues: Promise<unknown>[];

  constructor(deps: CacheDeps) {
    this.#deps = deps;
    this.#readQueues = Array.from({ length: deps.content.readConcurrency }, () =>
      Promise.resolve(),
    );
    onAbort(deps.scope.signal, () => {
      for (const entries of [this.#ciphertext, this.#parity]) {
        for (const { slot } of entries.values()) deps.memory.arena.discard(slot);
        entries.clear();
      }
    });
  }

  /** Calls `use` with a batch's padded ciphertext, and reads ahead up to batch `lastAhead`. */
  withCiphertext<Result>(index: number, lastAhead: number, use: Use<Result>): Promise<Result> {
    const { scope, geometry } = this.#deps;
    scope.signal.throwIfAborted();
    const result = this.#useEntry(this.#ciphertext.get(index) ?? this.#load(index), use);
    for (let next = index + 1; next <= Math.min(lastAhead, batchCountOf(geometry) - 1); next++) {
      if (!this.#ciphertext.has(next)) this.#load(next);
    }
    return result;
  }

  /** Calls `use` with a batch's parity, if that is cached or being computed. */
  withParity<Result>(index: number, use: Use<Result>): Promise<Result> | undefined {
    const entry = this.#parity.get(index);
    return entry && this.#useEntry(entry, use);
  }

  /** Calls `make` with a buffer for caching a batch's parity, or without one if memory is short. */
  async makeParity<Result>(
    index: number,
    make: (buffer: Uint8Array | undefined) => Promise<Result>,
  ): Promise<Result> {
    const { geometry, memory, readers } = this.#deps;
    const slot = new ArenaSlot({
      length: batchAt(geometry, index).columns * parityShareCount(geometry),
      priority: () =>
        readers.priorityOf(index) === CachePriority.unused
          ? CachePriority.unused
          : CachePriority.optional,
      onEvicted: () => this.#parity.delete(index),
    });
    const buffer =
      memory.budget().parityWindow > 0
        ? memory.arena.tryAllocate(slot, CachePriority.optional)
        : undefined;
    if (!buffer) return make(undefined);
    const made = this.#pinned(slot, () => make(buffer));
    const bytes = made.then(() => buffer);
    this.#keep(this.#parity, index, { slot, bytes });
    return made;
  }

  #useEntry<Result>({ slot, bytes }: Entry, use: Use<Result>): Promise<Result> {
    return this.#pinned(slot, async () => {
      const ready = await bytes;
      this.#deps.scope.signal.throwIfAborted();
      invariant(ready, 'a batch that somebody waits for to be loaded');
      return use(ready);
    });
  }

  async #pinned<Result>(slot: ArenaSlot, work: () => Promise<Result>): Promise<Result> {
    const { arena } = this.#deps.memory;
    arena.pin(slot);
    try {
      return await work();
    } finally {
      arena.unpin(slot);
    }
  }

  #keep(entries: Map<number, Entry>, index: number, entry: Entry): Entry {
    entries.set(index, entry);
    entry.bytes.catch((error: unknown) => this.#deps.scope.cancel(error));
    return entry;
  }

  #load(index: number): Entry {
    const { geometry, content, memory, readers } = this.#deps;
    const batch = batchAt(geometry, index);
    const slot = new ArenaSlot({
      length: batch.columns * geometry.needed,
      priority: () => readers.priorityOf(index),
      onEvicted: () => this.#ciphertext.delete(index),
    });
    const bytes = this.#pinned(slot, async () => {
      const read = (this.#readQueues.shift() ?? Promise.resolve()).then(() =>
        this.#read(index, slot),
      );
      this.#readQueues.push(read.catch(ignoreError));
      const buffer = await read;
      if (!buffer) return undefined;
      await content.verifyAndEncrypt(batch, buffer.subarray(0, batch.length), memory.inThread);
      return buffer;
    });
    return this.#keep(this.#ciphertext, index, { slot, bytes });
  }

  async #read(index: number, slot: ArenaSlot): Promise<Uint8Array | undefined> {
    const { geometry, content, memory, scope } = this.#deps;
    scope.signal.throwIfAborted();
    // The load itself holds one pin. A second pin means that a reader is waiting for this batch.
    const buffer =
      slot.pins > 1
        ? await memory.arena.allocate(slot)
        : memory.arena.tryAllocate(slot, CachePriority.upcoming);
    if (!buffer) {
      this.#ciphertext.delete(index);
      return undefined;
    }
    const { position, length } = batchAt(geometry, index);
    await readExactly(content.source, buffer.subarray(0, length), position);
    return buffer.fill(0, length);
  }
}
