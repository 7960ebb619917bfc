import { CancelScope } from '../../base/cancel-scope.js';
import type { Clock } from '../../base/clock.js';
import { WaybillError } from '../../errors.js';
import type { Segmentation } from '../../format/segmentation.js';
import { WorkerPool } from '../../workers/worker-pool.js';
import { Arena, MIN_SLOT_BYTES } from './arena.js';
import { batchAt, batchCountOf, parityShareCount } from './batch.js';
import { ChunkPool } from './chunk-pool.js';
import { encodeJobs } from './jobs.js';

/** Enough for two segments of 1 MiB, and their padding, for each of 16 encoders. */
const ARENA_BYTES = 34 * 2 ** 20;
/** A file of up to this size is encoded on the calling thread, in memory of its own. */
const MAX_IN_THREAD_BYTES = 256 * 1024;
/** Batches to prepare ahead of an encoder's cursors. More would evict blocks not yet sent. */
const MAX_LOOKAHEAD_BATCHES = 3;

/** How much of the arena one encoder may use, in batches. It shrinks as other encoders open. */
export interface MemoryBudget {
  readonly batches: number;
  /** How far ahead of the leading cursor to read and hash. */
  readonly lookahead: number;
  /** How far apart cursors can be and still use the same cached ciphertext. */
  readonly window: number;
  /** How far apart cursors can be and still use the same cached parity. 0 if none is cached. */
  readonly parityWindow: number;
}

/** The memory of one encoder. */
export interface EncoderMemory {
  readonly arena: Arena;
  /** True if the arena is not shared memory, so that jobs must run on this thread. */
  readonly inThread: boolean;
  budget(): MemoryBudget;
  release(): void;
}

/** The threads and memory that all the work of one codec shares. */
export class EncoderResources {
  readonly clock: Clock;
  readonly pool: WorkerPool<typeof encodeJobs>;
  readonly chunks = new ChunkPool();
  readonly scope = new CancelScope();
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

  /** Starts the threads for a file that is about to be encoded. */
  warmUp(file: Segmentation): void {
    if (!isSmall(file)) this.pool.warmUp(batchCountOf(file));
  }

  reserveMemory(file: Segmentation): EncoderMemory {
    const { columns } = batchAt(file, 0);
    const batchBytes = columns * file.needed;
    if (isSmall(file)) {
      return {
        arena: new Arena(this.clock, batchBytes, (bytes) => new ArrayBuffer(bytes)),
        inThread: true,
        budget: () => ({ batches: 1, lookahead: 0, window: 1, parityWindow: 0 }),
        release: () => undefined,
      };
    }
    this.#encoders++;
    return {
      arena: this.#arena,
      inThread: false,
      budget: () => this.#budget(batchBytes, columns * parityShareCount(file)),
      release: () => {
        this.#encoders -= 1;
      },
    };
  }

  async close(): Promise<void> {
    this.scope.cancel(codecClosedError('codec'));
    await this.pool.close();
  }

  #budget(batchBytes: number, parityBytes: number): MemoryBudget {
    const encoders = Math.max(1, this.#encoders);
    const bytes = ARENA_BYTES / encoders;
    const batches = bytes / Math.max(batchBytes, MIN_SLOT_BYTES);
    const lookahead = Math.floor(Math.min(MAX_LOOKAHEAD_BATCHES, batches / 4));
    const codedBatches = parityBytes === 0 ? 0 : Math.floor(bytes / (batchBytes + parityBytes));
    return {
      batches,
      lookahead,
      window: Math.max(1, batches - lookahead - 2),
      parityWindow: Math.max(0, codedBatches - lookahead - 2),
    };
  }
}

export function codecClosedError(subject: 'codec' | 'encoder' | 'share cursor'): WaybillError {
  return new WaybillError('CLOSED', `The ${subject} was closed. Open another.`);
}

function isSmall(file: Segmentation): boolean {
  return file.size <= MAX_IN_THREAD_BYTES && batchCountOf(file) === 1;
}
