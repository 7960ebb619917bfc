import type { Waybill } from '../../api/waybill.js';
import { batchCalls } from '../../base/batch-calls.js';
import type { Clock } from '../../base/clock.js';
import { resourceLimitError, type WaybillError } from '../../errors.js';
import type { AttributeName } from '../../output/file-attributes.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { WorkerPool } from '../../workers/worker-pool.js';
import type { DiskPath } from '../paths.js';
import { readError } from '../tree-errors.js';
import {
  errorOf,
  fileJobs,
  isFailure,
  type FileToKeep,
  type FileToRead,
  type FileToWrite,
} from './file-jobs.js';
import type { SourceStats } from './source-stats.js';

const BATCH_LIMITS = { maxItems: 256, maxBytes: 4 * 2 ** 20, concurrency: 2 };

/** Looks at, reads and writes small files in batches, on a worker thread. */
export class BatchedFileSystem {
  readonly clock: Clock;
  readonly #pool: WorkerPool<typeof fileJobs>;
  readonly #read = batchCalls((files: FileToRead[]) => this.#pool.run('readFiles', files), {
    ...BATCH_LIMITS,
    bytesOf: ({ size }) => size,
  });
  readonly #write = batchCalls((files: FileToWrite[]) => this.#pool.run('writeFiles', files), {
    ...BATCH_LIMITS,
    bytesOf: ({ content }) => content.length,
  });
  readonly #keep = batchCalls((files: FileToKeep[]) => this.#pool.run('keepFiles', files), {
    ...BATCH_LIMITS,
    bytesOf: ({ size }) => size,
  });

  constructor(waybill: Waybill) {
    const { clock, threads } = runtimeOf(waybill).settings;
    const entry = (): URL => new URL('../file-worker.js', import.meta.url);
    this.clock = clock;
    this.#pool = new WorkerPool({ jobs: fileJobs, entry, clock, threads });
    this.#pool.warmUp(1);
  }

  /** The `lstat` of each path, or why there is none. */
  async stat(locations: readonly DiskPath[]): Promise<(SourceStats | WaybillError)[]> {
    const results = await this.#pool.run('statPaths', locations);
    return results.map((result, index) =>
      isFailure(result) ? readError(locations[index] ?? '', errorOf(result)) : result,
    );
  }

  /**
   * A file's content. The calls resolve in the order in which they were made. It gives null if the
   * file does not match its size and stamp, or could not be read. An ordinary upload then deals
   * with it: that retries what may pass, and explains what does not.
   */
  async read(file: FileToRead): Promise<Uint8Array | null> {
    const result = await this.#read(file);
    return isFailure(result) ? null : result;
  }

  /** Resolves to the attributes that the file system refused. */
  async write(file: FileToWrite): Promise<AttributeName[]> {
    const result = await this.#write(file);
    if (isFailure(result)) throw resourceLimitError(errorOf(result)) ?? errorOf(result);
    return result;
  }

  /** The same for a file that may be there already. It gives null if the file must be written. */
  async keep(file: FileToKeep): Promise<AttributeName[] | null> {
    const result = await this.#keep(file);
    return isFailure(result) ? null : result;
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}
