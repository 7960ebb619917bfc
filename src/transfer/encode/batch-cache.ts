import { invariant } from '../../errors.js';
import type { Geometry } from '../../format/geometry.js';
import { ArenaSlot, EvictionPriority } from './arena.js';
import { batchAt, batchCountOf, parityShareCount } from './batch.js';
import type { Content } from './content.js';
import type { ReaderWindow } from './reader-window.js';
import type { Halt } from './halt.js';
import { readExactly } from './read-exactly.js';
import type { EncoderLease } from './encoder-resources.js';

interface Entry {
  readonly slot: ArenaSlot;
  /** Nothing, if it was only read ahead and found no room. */
  readonly bytes: Promise<Uint8Array | undefined>;
}

interface CacheDeps {
  readonly geometry: Geometry;
  readonly content: Content;
  readonly bench: EncoderLease;
  readonly convoy: ReaderWindow;
  readonly halt: Halt;
}

/** Computes on bytes that stay in place until it settles. It must not wait for other batches. */
type Use<Result> = (bytes: Uint8Array) => Promise<Result>;

/**
 * One encoder's batches in the arena. Ciphertext comes out only once it has been checked. Parity
 * is a by-product of hashing that is kept while there is room: cursors can do without it.
 */
export class BatchCache {
  readonly #parts: CacheDeps;
  readonly #ciphertext = new Map<number, Entry>();
  readonly #parity = new Map<number, Entry>();
  /** Loads queue here before they take memory, so that a stuck source pins little of it. */
  readonly #lanes: Promise<unknown>[];

  constructor(parts: CacheDeps) {
    this.#parts = parts;
    this.#lanes = Array.from({ length: parts.content.readsAtOnce }, () => Promise.resolve());
    parts.halt.onStop(() => {
      for (const entries of [this.#ciphertext, this.#parity]) {
        for (const { slot } of entries.values()) parts.bench.arena.discard(slot);
        entries.clear();
      }
    });
  }

  /** Lends a batch's padded ciphertext, and loads the next batches up to `lastAhead` meanwhile. */
  withCiphertext<Result>(index: number, lastAhead: number, use: Use<Result>): Promise<Result> {
    const { halt, geometry } = this.#parts;
    halt.throwIfStopped();
    const result = this.#lend(this.#ciphertext.get(index) ?? this.#load(index), use);
    for (let next = index + 1; next <= Math.min(lastAhead, batchCountOf(geometry) - 1); next++) {
      if (!this.#ciphertext.has(next)) this.#load(next);
    }
    return result;
  }

  /** Lends a batch's parity, if it is at hand or on its way. */
  withParity<Result>(index: number, use: Use<Result>): Promise<Result> | undefined {
    const entry = this.#parity.get(index);
    return entry && this.#lend(entry, use);
  }

  /** Has `make` fill room for a batch's parity, or calls it with none if there is none to spare. */
  async makeParity<Result>(
    index: number,
    make: (room: Uint8Array | undefined) => Promise<Result>,
  ): Promise<Result> {
    const { geometry, bench, convoy } = this.#parts;
    const slot = new ArenaSlot({
      length: batchAt(geometry, index).columns * parityShareCount(geometry),
      worth: () =>
        convoy.worthOf(index) === EvictionPriority.spent
          ? EvictionPriority.spent
          : EvictionPriority.handy,
      onEvicted: () => this.#parity.delete(index),
    });
    const room =
      bench.ration().parityWindow > 0
        ? bench.arena.tryPlace(slot, EvictionPriority.handy)
        : undefined;
    if (!room) return make(undefined);
    const made = this.#pinned(slot, () => make(room));
    const bytes = made.then(() => room);
    this.#keep(this.#parity, index, { slot, bytes });
    return made;
  }

  #lend<Result>({ slot, bytes }: Entry, use: Use<Result>): Promise<Result> {
    return this.#pinned(slot, async () => {
      const ready = await bytes;
      this.#parts.halt.throwIfStopped();
      invariant(ready, 'a batch that somebody waits for to be loaded');
      return use(ready);
    });
  }

  async #pinned<Result>(slot: ArenaSlot, work: () => Promise<Result>): Promise<Result> {
    const { arena } = this.#parts.bench;
    arena.pin(slot);
    try {
      return await work();
    } finally {
      arena.unpin(slot);
    }
  }

  #keep(entries: Map<number, Entry>, index: number, entry: Entry): Entry {
    entries.set(index, entry);
    entry.bytes.catch((error: unknown) => this.#parts.halt.fail(error));
    return entry;
  }

  #load(index: number): Entry {
    const { geometry, content, bench, convoy } = this.#parts;
    const batch = batchAt(geometry, index);
    const slot = new ArenaSlot({
      length: batch.columns * geometry.needed,
      worth: () => convoy.worthOf(index),
      onEvicted: () => this.#ciphertext.delete(index),
    });
    const bytes = this.#pinned(slot, async () => {
      const read = (this.#lanes.shift() ?? Promise.resolve()).then(() => this.#read(index, slot));
      this.#lanes.push(read.catch(() => undefined));
      const room = await read;
      if (room)
        await content.verifyAndEncrypt(batch, room.subarray(0, batch.length), bench.inThread);
      return room;
    });
    return this.#keep(this.#ciphertext, index, { slot, bytes });
  }

  async #read(index: number, slot: ArenaSlot): Promise<Uint8Array | undefined> {
    const { geometry, content, bench, halt } = this.#parts;
    halt.throwIfStopped();
    // The load itself holds one pin. Any other is a reader's, who is waiting.
    const room =
      slot.pins > 1
        ? await bench.arena.place(slot)
        : bench.arena.tryPlace(slot, EvictionPriority.awaited);
    if (!room) {
      this.#ciphertext.delete(index);
      return undefined;
    }
    const { position, length } = batchAt(geometry, index);
    await readExactly(content.source, room.subarray(0, length), position);
    return room.fill(0, length);
  }
}
