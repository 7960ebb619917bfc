import type { Clock } from '../../base/clock.js';
import type { Segmentation } from '../../format/segmentation.js';
import { WorkerPool } from '../../workers/worker-pool.js';
import { Arena } from './arena.js';
import { batchAt, batchCountOf, parityShareCount } from './batch.js';
import { ChunkPool } from './chunk-pool.js';
import { Halt } from './halt.js';
import { encodeJobs } from './jobs.js';

/** Two default segments for each of sixteen encoders, with room for padding. */
const ARENA_BYTES = 34 * 2 ** 20;
/** Up to here, a file is done before a thread could start. */
const SMALL_FILE_BYTES = 256 * 1024;
/** Batches to prepare ahead of an encoder's cursors. More would push out blocks not yet sent. */
const LOOKAHEAD_BATCHES = 3;

/** An encoder's part of the memory, counted in batches. It shrinks as others open. */
export interface MemoryBudget {
  readonly batches: number;
  /** How far ahead of the foremost cursor to work. */
  readonly lookahead: number;
  /** How far apart cursors can be and still share a pass. */
  readonly window: number;
  /** How far apart they can be and still find the blocks coded for hashing; 0 if none are kept. */
  readonly parityWindow: number;
}

/** What one encoder has of the workshop. */
export interface EncoderLease {
  readonly arena: Arena;
  readonly inThread: boolean;
  ration(): MemoryBudget;
  leave(): void;
}

/** The threads and memory that all the work of one codec shares. */
export class EncoderResources {
  readonly clock: Clock;
  readonly pool: WorkerPool<typeof encodeJobs>;
  readonly chunks = new ChunkPool();
  readonly halt = new Halt();
  readonly #arena: Arena;
  #encoders = 0;

  constructor(clock: Clock, threads: boolean | undefined) {
    this.clock = clock;
    this.pool = new WorkerPool({
      jobs: encodeJobs,
      entry: () => new URL('./encode-worker.js', import.meta.url),
      clock,
      threads,
    });
    this.#arena = new Arena(clock, ARENA_BYTES, (bytes) =>
      this.pool.threaded ? new SharedArrayBuffer(bytes) : new ArrayBuffer(bytes),
    );
  }

  /** Gets ready for a file that is about to be encoded. */
  expect(file: Segmentation): void {
    if (!isSmall(file)) this.pool.warmUp(batchCountOf(file));
  }

  benchFor(file: Segmentation): EncoderLease {
    const { columns } = batchAt(file, 0);
    const batchBytes = columns * file.needed;
    if (isSmall(file)) {
      return {
        arena: new Arena(this.clock, batchBytes, (bytes) => new ArrayBuffer(bytes)),
        inThread: true,
        ration: () => ({ batches: 1, lookahead: 0, window: 1, parityWindow: 0 }),
        leave: () => undefined,
      };
    }
    this.#encoders++;
    return {
      arena: this.#arena,
      inThread: false,
      ration: () => this.#ration(batchBytes, columns * parityShareCount(file)),
      leave: () => void (this.#encoders -= 1),
    };
  }

  async close(): Promise<void> {
    this.halt.close('codec');
    await this.pool.close();
  }

  #ration(batchBytes: number, parityBytes: number): MemoryBudget {
    const encoders = Math.max(1, this.#encoders);
    const bytes = ARENA_BYTES / encoders;
    const batches = bytes / Math.max(batchBytes, SMALL_FILE_BYTES);
    const lookahead = Math.floor(Math.min(LOOKAHEAD_BATCHES, batches / 4));
    const codedBatches = parityBytes === 0 ? 0 : Math.floor(bytes / (batchBytes + parityBytes));
    return {
      batches,
      lookahead,
      window: Math.max(1, batches - lookahead - 2),
      parityWindow: Math.max(0, codedBatches - lookahead - 2),
    };
  }
}

function isSmall(file: Segmentation): boolean {
  return file.size <= SMALL_FILE_BYTES && batchCountOf(file) === 1;
}
