import { Semaphore } from '../base/semaphore.js';
import type { Crowd } from './crowd.js';

const SMALL_FILE_BYTES = 64 * 1024;
/** Larger files take turns: they gain nothing from overlapping, and each risks partial shares. */
const LARGE_FILE_BYTES = 8 * 2 ** 20;

/** One upload's room in the process. */
export interface Permit {
  /** Only a small file is in it. */
  readonly crowd: Crowd | undefined;
  leave(): void;
}

/** Decides, by their sizes, how many files are worked on at a time. */
export class Admission {
  readonly #crowd: Crowd;
  readonly #concurrency: number;
  readonly #mediumAndLarge: Semaphore;
  readonly #large: Semaphore;

  constructor(concurrency: number, crowd: Crowd) {
    this.#crowd = crowd;
    this.#concurrency = concurrency;
    this.#mediumAndLarge = new Semaphore(concurrency);
    this.#large = new Semaphore(Math.max(2, Math.ceil(concurrency / 4)));
  }

  /** How many uploads may run now, counting those that wait to be admitted. */
  get places(): number {
    return this.#concurrency + this.#crowd.extraPlaces;
  }

  /** It rejects if the signal aborts first. */
  async admit(size: number, signal: AbortSignal): Promise<Permit> {
    if (size <= SMALL_FILE_BYTES) return { crowd: this.#crowd, leave: this.#crowd.join() };
    const exits: (() => void)[] = [];
    const leave = (): void => exits.forEach((exit) => exit());
    try {
      if (size > LARGE_FILE_BYTES) exits.push(await this.#large.acquirePermit(signal));
      exits.push(await this.#mediumAndLarge.acquirePermit(signal));
      return { crowd: undefined, leave };
    } catch (error) {
      leave();
      throw error;
    }
  }
}
