import { ciphertextHasher } from '../../format/hashes.js';
import type { Checkpoints } from '../share-encoder.js';
import { batchAt, batchCountOf } from './batch.js';
import { Condition } from '../../base/condition.js';
import type { LeafRun } from './checkpoint-record.js';
import type { EncoderDeps } from './encoder-deps.js';
import { absorb } from './jobs.js';
import { LeafTable } from './leaf-table.js';
import { type Summary, summaryOf } from './summary.js';

const JOB_CONCURRENCY = 4;
/** A cursor this close ahead of the digest waits for it, and so they share a pass. */
const REACH_BATCHES = 16;
/** A smaller tree is built sooner than it is sent to a thread. */
const THREADED_TREE_LEAVES = 64;

/**
 * The one reader that goes through the whole file, and hashes it. It keeps just ahead of the
 * foremost cursor, so that a single pass serves both. After a resume it starts far behind the
 * cursors, and catches up on a pass of its own while they send.
 */
export class HashPass {
  readonly #parts: EncoderDeps;
  readonly #checkpoints: Checkpoints;
  readonly #whole = ciphertextHasher();
  readonly #advanced = new Condition();
  readonly #cursorsChanged = new Condition();
  #summary: Promise<Summary> | undefined;
  /** Every earlier batch has been taken up. */
  #next = 0;
  /** The furthest batch that any cursor has come to. */
  #frontier = 0;
  #cursors = 0;
  #finishing = false;

  constructor(parts: EncoderDeps, checkpoints: Checkpoints) {
    this.#parts = parts;
    this.#checkpoints = checkpoints;
    parts.halt.onStop(() => {
      this.#advanced.notifyAll();
      this.#cursorsChanged.notifyAll();
    });
  }

  countCursor(change: 1 | -1): void {
    this.#cursors += change;
    this.#cursorsChanged.notifyAll();
  }

  /** Notes that a cursor is about to read in a batch, and resolves when it should. */
  async follow(index: number): Promise<void> {
    void this.#start();
    this.#frontier = Math.max(this.#frontier, index);
    this.#cursorsChanged.notifyAll();
    while (index >= this.#next && index < this.#next + REACH_BATCHES) {
      this.#parts.halt.throwIfStopped();
      await this.#advanced.wait();
    }
  }

  /** Goes to the end now. */
  hurry(): Promise<Summary> {
    this.#frontier = Infinity;
    return this.finish();
  }

  /** Goes to the end, with the cursors for as long as they keep moving. */
  finish(): Promise<Summary> {
    this.#finishing = true;
    this.#cursorsChanged.notifyAll();
    return this.#start();
  }

  #start(): Promise<Summary> {
    if (!this.#summary) {
      this.#summary = this.#run();
      this.#summary.catch((error: unknown) => this.#parts.halt.fail(error));
    }
    return this.#summary;
  }

  async #run(): Promise<Summary> {
    const { workshop, geometry, content, convoy, halt } = this.#parts;
    halt.throwIfStopped();
    const leaves = new LeafTable(geometry, content.identity, this.#checkpoints);
    await leaves.restore(workshop.pool.slicer);

    const rider = convoy.join(0);
    const inFlight: Promise<void>[] = [];
    for (let index = 0; index < batchCountOf(geometry); index++) {
      await this.#waitForCursors(index);
      const { leafRun } = await this.#takeUp(index, leaves);
      convoy.move(rider, index + 1);
      inFlight.push(this.#record(inFlight.at(-1), leafRun, leaves));
      if (inFlight.length >= JOB_CONCURRENCY) await inFlight.shift();
    }
    convoy.leave(rider);
    await inFlight.at(-1);
    return this.#summarize(leaves);
  }

  async #waitForCursors(index: number): Promise<void> {
    const { workshop, bench, content, halt } = this.#parts;
    while (index > this.#frontier + bench.ration().lookahead) {
      halt.throwIfStopped();
      if (!this.#finishing) await this.#cursorsChanged.wait();
      else if (this.#cursors === 0) return;
      else if (!(await this.#cursorsChanged.waitAtMost(workshop.clock, content.finishPatienceMs))) {
        this.#frontier = Infinity;
      }
    }
  }

  /** Adds a batch to the hash of the whole, while a job that may outlast that hashes its leaves. */
  #takeUp(index: number, leaves: LeafTable): Promise<{ leafRun: Promise<LeafRun> | undefined }> {
    const { workshop, bench, geometry, cache, convoy, halt } = this.#parts;
    const batch = batchAt(geometry, index);
    const limit = this.#cursors === 0 ? Infinity : this.#frontier + bench.ration().lookahead;
    const lastAhead = Math.min(limit, index + convoy.readAhead());
    return cache.withCiphertext(index, lastAhead, async (ciphertext) => {
      const leafRun = leaves.has(batch) ? undefined : this.#hashLeaves(index);
      leafRun?.catch((error: unknown) => halt.fail(error));
      await workshop.pool.slicer.run(absorb(this.#whole, ciphertext.subarray(0, batch.length)));
      this.#next = index + 1;
      this.#advanced.notifyAll();
      return { leafRun };
    });
  }

  #hashLeaves(index: number): Promise<LeafRun> {
    const { workshop, bench, geometry: file, cache } = this.#parts;
    const batch = batchAt(file, index);
    return cache.withCiphertext(index, index, async (ciphertext) => {
      const hash = (parity?: Uint8Array): Promise<Uint8Array> =>
        workshop.pool.run('hashLeaves', { file, batch, ciphertext, parity }, bench);
      const willBeSent = this.#cursors > 0 && index + REACH_BATCHES >= this.#frontier;
      const rows = await (willBeSent ? cache.makeParity(index, hash) : hash());
      return { firstSegment: batch.firstSegment, rows };
    });
  }

  /** Jobs end in any order, but checkpoints need their results in the file's. */
  #record(
    previous: Promise<void> | undefined,
    leafRun: Promise<LeafRun> | undefined,
    leaves: LeafTable,
  ): Promise<void> {
    const { workshop, halt } = this.#parts;
    const recorded = Promise.all([leafRun, previous]).then(async ([run]) => {
      if (!run) return;
      await workshop.pool.slicer.run(leaves.store(run));
      halt.throwIfStopped();
      leaves.checkpoint(run);
    });
    recorded.catch((error: unknown) => halt.fail(error));
    return recorded;
  }

  async #summarize(leaves: LeafTable): Promise<Summary> {
    const { geometry, content } = this.#parts;
    const trees = await this.#buildTrees(leaves.takeAll());
    const summary = summaryOf(geometry, trees, this.#whole.digest());
    content.checkExtension(summary.extensionHash);
    return summary;
  }

  async #buildTrees(leafRuns: Uint8Array[]): Promise<Uint8Array[]> {
    const { workshop, bench, geometry, halt } = this.#parts;
    const inThread = bench.inThread || geometry.segmentCount < THREADED_TREE_LEAVES;
    const trees: Uint8Array[] = [];
    while (leafRuns.length > 0) {
      halt.throwIfStopped();
      const building = leafRuns
        .splice(0, JOB_CONCURRENCY)
        .map((leaves) => workshop.pool.run('buildTree', leaves, { inThread }));
      trees.push(...(await Promise.all(building)));
    }
    return trees;
  }
}
