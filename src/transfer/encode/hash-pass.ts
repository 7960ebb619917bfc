import { onAbort } from '../../base/cancel-scope.js';
import { Condition } from '../../base/condition.js';
import { ciphertextHasher } from '../../format/hashes.js';
import type { Checkpoints } from '../share-encoder.js';
import { batchAt, batchCountOf } from './batch.js';
import type { LeafRun } from './checkpoint-record.js';
import type { EncoderDeps } from './encoder-deps.js';
import { fileHashesOf, type EncodedHashes } from './file-hashes.js';
import { hashInSteps } from './jobs.js';
import { LeafTable } from './leaf-table.js';

const JOB_CONCURRENCY = 4;
/** A cursor that is less than this far ahead of the hash pass waits, so that both share a read. */
const MAX_CURSOR_LEAD_BATCHES = 16;

/**
 * Reads the whole file, and computes the hashes that go into the shares' trailers. It stays just
 * ahead of the leading cursor, so that the source is read once for both. After a resume it starts
 * far behind the cursors, and reads the source separately until it has caught up.
 */
export class HashPass {
  readonly #deps: EncoderDeps;
  readonly #checkpoints: Checkpoints;
  readonly #ciphertextHasher = ciphertextHasher();
  readonly #advanced = new Condition();
  readonly #cursorsChanged = new Condition();
  #result: Promise<EncodedHashes> | undefined;
  /** The first batch that is not yet in the ciphertext's hash. */
  #nextBatch = 0;
  /** The furthest batch that any cursor has reached. */
  #leadingBatch = 0;
  #cursors = 0;
  #finishing = false;

  constructor(deps: EncoderDeps, checkpoints: Checkpoints) {
    this.#deps = deps;
    this.#checkpoints = checkpoints;
    onAbort(deps.scope.signal, () => {
      this.#advanced.notifyAll();
      this.#cursorsChanged.notifyAll();
    });
  }

  countCursor(change: 1 | -1): void {
    this.#cursors += change;
    this.#cursorsChanged.notifyAll();
  }

  /** Called before a cursor reads from a batch. Resolves when the cursor may go ahead. */
  async follow(index: number): Promise<void> {
    void this.#start();
    this.#leadingBatch = Math.max(this.#leadingBatch, index);
    this.#cursorsChanged.notifyAll();
    while (index >= this.#nextBatch && index < this.#nextBatch + MAX_CURSOR_LEAD_BATCHES) {
      this.#deps.scope.signal.throwIfAborted();
      await this.#advanced.wait();
    }
  }

  /** Hashes the rest of the file without waiting for any cursor. */
  finishNow(): Promise<EncodedHashes> {
    this.#leadingBatch = Infinity;
    return this.finish();
  }

  /** Hashes the rest of the file, at the cursors' pace for as long as they keep moving. */
  finish(): Promise<EncodedHashes> {
    this.#finishing = true;
    this.#cursorsChanged.notifyAll();
    return this.#start();
  }

  #start(): Promise<EncodedHashes> {
    if (!this.#result) {
      this.#result = this.#run();
      this.#result.catch((error: unknown) => this.#deps.scope.cancel(error));
    }
    return this.#result;
  }

  async #run(): Promise<EncodedHashes> {
    const { resources, geometry, content, readers, scope } = this.#deps;
    scope.signal.throwIfAborted();
    const leaves = new LeafTable(geometry, content.identity, this.#checkpoints);
    await leaves.restore(resources.pool.slicer);

    const reader = readers.join(0);
    const inFlight: Promise<void>[] = [];
    for (let index = 0; index < batchCountOf(geometry); index++) {
      await this.#waitForCursors(index);
      const { leafRun } = await this.#hashBatch(index, leaves);
      readers.move(reader, index + 1);
      inFlight.push(this.#storeInOrder(inFlight.at(-1), leafRun, leaves));
      if (inFlight.length >= JOB_CONCURRENCY) await inFlight.shift();
    }
    readers.leave(reader);
    await inFlight.at(-1);
    return this.#computeFileHashes(leaves);
  }

  async #waitForCursors(index: number): Promise<void> {
    const { resources, memory, content, scope } = this.#deps;
    while (index > this.#leadingBatch + memory.budget().lookahead) {
      scope.signal.throwIfAborted();
      if (!this.#finishing) await this.#cursorsChanged.wait();
      else if (this.#cursors === 0) return;
      else if (
        !(await this.#cursorsChanged.waitAtMost(resources.clock, content.cursorIdleTimeoutMs))
      ) {
        this.#leadingBatch = Infinity;
      }
    }
  }

  /** Adds a batch to the ciphertext's hash, and starts a job for its leaves without awaiting it. */
  #hashBatch(index: number, leaves: LeafTable): Promise<{ leafRun: Promise<LeafRun> | undefined }> {
    const { resources, memory, geometry, cache, readers, scope } = this.#deps;
    const batch = batchAt(geometry, index);
    const limit = this.#cursors === 0 ? Infinity : this.#leadingBatch + memory.budget().lookahead;
    const lastAhead = Math.min(limit, index + readers.readAhead());
    return cache.withCiphertext(index, lastAhead, async (ciphertext) => {
      const leafRun = leaves.has(batch) ? undefined : this.#hashLeaves(index);
      leafRun?.catch((error: unknown) => scope.cancel(error));
      await resources.pool.slicer.run(
        hashInSteps(this.#ciphertextHasher, ciphertext.subarray(0, batch.length)),
      );
      this.#nextBatch = index + 1;
      this.#advanced.notifyAll();
      return { leafRun };
    });
  }

  #hashLeaves(index: number): Promise<LeafRun> {
    const { resources, memory, geometry: file, cache } = this.#deps;
    const batch = batchAt(file, index);
    return cache.withCiphertext(index, index, async (ciphertext) => {
      const hash = (parity?: Uint8Array): Promise<Uint8Array> =>
        resources.pool.run('hashLeaves', { file, batch, ciphertext, parity }, memory);
      const willBeSent = this.#cursors > 0 && index + MAX_CURSOR_LEAD_BATCHES >= this.#leadingBatch;
      const rows = await (willBeSent ? cache.makeParity(index, hash) : hash());
      return { firstSegment: batch.firstSegment, rows };
    });
  }

  /** Stores a job's leaves after the previous job's, because checkpoints need file order. */
  #storeInOrder(
    previous: Promise<void> | undefined,
    leafRun: Promise<LeafRun> | undefined,
    leaves: LeafTable,
  ): Promise<void> {
    const { resources, scope } = this.#deps;
    const recorded = Promise.all([leafRun, previous]).then(async ([run]) => {
      if (!run) return;
      await resources.pool.slicer.run(leaves.store(run));
      scope.signal.throwIfAborted();
      leaves.checkpoint(run);
    });
    recorded.catch((error: unknown) => scope.cancel(error));
    return recorded;
  }

  async #computeFileHashes(leaves: LeafTable): Promise<EncodedHashes> {
    const { geometry, content } = this.#deps;
    const trees = await this.#buildTrees(leaves.takeAll());
    const hashes = fileHashesOf(geometry, trees, this.#ciphertextHasher.digest());
    content.checkExtension(hashes.extensionHash);
    return hashes;
  }

  async #buildTrees(leafRuns: Uint8Array[]): Promise<Uint8Array[]> {
    const { resources, memory, scope } = this.#deps;
    const trees: Uint8Array[] = [];
    while (leafRuns.length > 0) {
      scope.signal.throwIfAborted();
      const building = leafRuns
        .splice(0, JOB_CONCURRENCY)
        .map((leaves) => resources.pool.run('buildTree', leaves, memory));
      trees.push(...(await Promise.all(building)));
    }
    return trees;
  }
}
