import { Gate } from '../gate.js';
import type { Crowd } from './crowd.js';

const SMALL_FILE_BYTES = 64 * 1024;
/** Larger files take turns: they gain nothing from overlapping, and each risks partial shares. */
const LARGE_FILE_BYTES = 8 * 2 ** 20;

/** One upload's room in the process. */
export interface Place {
  /** Only a small file is in it. */
  readonly crowd: Crowd | undefined;
  leave(): void;
}

/** Decides, by their sizes, how many files are worked on at a time. */
export class Admission {
  readonly #crowd: Crowd;
  readonly #concurrency: number;
  readonly #mediumAndLarge: Gate;
  readonly #large: Gate;

  constructor(concurrency: number, crowd: Crowd) {
    this.#crowd = crowd;
    this.#concurrency = concurrency;
    this.#mediumAndLarge = new Gate(concurrency);
    this.#large = new Gate(Math.max(2, Math.ceil(concurrency / 4)));
  }

  /** How many uploads may run now, counting those that wait to be admitted. */
  get places(): number {
    return this.#concurrency + this.#crowd.extraPlaces;
  }

  /** It rejects if the signal aborts first. */
  async admit(size: number, signal: AbortSignal): Promise<Place> {
    if (size <= SMALL_FILE_BYTES) return { crowd: this.#crowd, leave: this.#crowd.join() };
    const exits: (() => void)[] = [];
    const leave = (): void => exits.forEach((exit) => exit());
    try {
      if (size > LARGE_FILE_BYTES) exits.push(await this.#large.enter(signal));
      exits.push(await this.#mediumAndLarge.enter(signal));
      return { crowd: undefined, leave };
    } catch (error) {
      leave();
      throw error;
    }
  }
}
