import { Semaphore } from '../../base/semaphore.js';
import type { SmallUploadScheduler } from './small-upload-scheduler.js';

/** A file of up to this size is run by the `SmallUploadScheduler`, and needs no semaphore. */
const MAX_SMALL_FILE_BYTES = 64 * 1024;
/** Few files above this size run at once, so that each has enough memory for its encoder's cache. */
const MAX_MEDIUM_FILE_BYTES = 8 * 2 ** 20;

/** One upload's permission to run. */
export interface Permit {
  /** Set only for a small file. */
  readonly scheduler: SmallUploadScheduler | undefined;
  release(): void;
}

/** Decides, by their sizes, how many files are worked on at a time. */
export class Admission {
  readonly #scheduler: SmallUploadScheduler;
  readonly #concurrency: number;
  readonly #mediumAndLarge: Semaphore;
  readonly #large: Semaphore;

  constructor(concurrency: number, scheduler: SmallUploadScheduler) {
    this.#scheduler = scheduler;
    this.#concurrency = concurrency;
    this.#mediumAndLarge = new Semaphore(concurrency);
    this.#large = new Semaphore(Math.max(2, Math.ceil(concurrency / 4)));
  }

  /** How many uploads may run now, counting those that wait to be admitted. */
  get maxUploads(): number {
    return this.#concurrency + this.#scheduler.extraConcurrency;
  }

  /** Waits until a file of this size may run. It rejects if the signal aborts first. */
  async admit(size: number, signal: AbortSignal): Promise<Permit> {
    if (size <= MAX_SMALL_FILE_BYTES) {
      return { scheduler: this.#scheduler, release: this.#scheduler.register() };
    }
    const releases: (() => void)[] = [];
    const release = (): void => releases.forEach((releaseOne) => releaseOne());
    try {
      if (size > MAX_MEDIUM_FILE_BYTES) releases.push(await this.#large.acquirePermit(signal));
      releases.push(await this.#mediumAndLarge.acquirePermit(signal));
      return { scheduler: undefined, release };
    } catch (error) {
      release();
      throw error;
    }
  }
}
