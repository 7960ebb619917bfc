import { invariant } from '../../errors.js';
import { HASH_BYTES } from '../../format/hashes.js';
import { hashAt } from '../../format/merkle-tree.js';
import type { Segmentation } from '../../format/segmentation.js';
import type { TimeSlicer, Work } from '../../workers/time-slicer.js';
import type { Checkpoints } from '../share-encoder.js';
import type { SegmentBatch } from './batch.js';
import { packCheckpoint, rowBytesOf, unpackCheckpoint, type LeafRun } from './checkpoint-record.js';
import { CALL_COST } from './jobs.js';

/** The bytes of the file that one checkpoint covers. A smaller file has no checkpoints. */
const CHECKPOINT_BYTES = 4 * 2 ** 20;
/** A checkpoint is saved earlier if its hashes reach this size, as with tiny segments. */
const MAX_RECORD_BYTES = 256 * 1024;
const COST_PER_HASH = 256;

/** The leaves of a file's trees: one tree for each share's blocks, and last the ciphertext's. */
export class LeafTable {
  readonly #file: Segmentation;
  readonly #identity: Uint8Array;
  readonly #checkpoints: Checkpoints | undefined;
  readonly #trees: Uint8Array[];
  readonly #known: Uint8Array;
  #unsaved: LeafRun[] = [];

  constructor(file: Segmentation, identity: Uint8Array, checkpoints: Checkpoints) {
    this.#file = file;
    this.#identity = identity;
    this.#checkpoints = file.size > CHECKPOINT_BYTES ? checkpoints : undefined;
    this.#known = new Uint8Array(file.segmentCount);
    this.#trees = Array.from(
      { length: file.total + 1 },
      () => new Uint8Array(file.segmentCount * HASH_BYTES),
    );
  }

  /** Loads the checkpoints that earlier encoders of this upload saved. */
  async restore(slicer: TimeSlicer): Promise<void> {
    for (const record of (await this.#checkpoints?.load()) ?? []) {
      await slicer.run(this.#restoreRecord(record));
    }
  }

  has({ firstSegment, segmentCount }: SegmentBatch): boolean {
    return !this.#known.subarray(firstSegment, firstSegment + segmentCount).includes(0);
  }

  /** Adds leaves to the next checkpoint, and saves it if it is due. Call it in file order. */
  checkpoint(run: LeafRun): void {
    const last = this.#unsaved.at(-1);
    if (last && this.#endOf(last) !== run.firstSegment) this.#save();
    this.#unsaved.push(run);
    const end = this.#endOf(run);
    const count = end - (this.#unsaved[0] ?? run).firstSegment;
    if (
      end === this.#file.segmentCount ||
      count * this.#file.segmentSize >= CHECKPOINT_BYTES ||
      count * rowBytesOf(this.#file) >= MAX_RECORD_BYTES
    ) {
      this.#save();
    }
  }

  /** Returns the leaves of every tree, and empties the table. */
  takeAll(): Uint8Array[] {
    invariant(!this.#known.includes(0), 'every segment to be hashed');
    return this.#trees.splice(0);
  }

  *#restoreRecord(record: Uint8Array): Work<void> {
    const run = unpackCheckpoint(this.#file, this.#identity, record);
    yield record.length + 2 * CALL_COST;
    if (run) yield* this.store(run);
  }

  *store(run: LeafRun): Work<void> {
    const trees = this.#trees;
    for (let segment = run.firstSegment, at = 0; segment < this.#endOf(run); segment++) {
      for (const leaves of trees) leaves.set(hashAt(run.rows, at++), segment * HASH_BYTES);
      this.#known[segment] = 1;
      yield trees.length * COST_PER_HASH;
    }
  }

  #save(): void {
    const runs = this.#unsaved;
    this.#unsaved = [];
    if (!runs[0] || !this.#checkpoints) return;
    const rows = Buffer.concat(runs.map((run) => run.rows));
    const run = { firstSegment: runs[0].firstSegment, rows };
    this.#checkpoints.save(packCheckpoint(this.#file, this.#identity, run));
  }

  #endOf({ firstSegment, rows }: LeafRun): number {
    return firstSegment + rows.length / rowBytesOf(this.#file);
  }
}
