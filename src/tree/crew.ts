import { setMaxListeners } from 'node:events';
import { asWaybillError, type WaybillError } from '../errors.js';
import { Semaphore } from '../base/semaphore.js';
import { abortedError } from './tree-errors.js';

/** Runs so many tasks at a time. One that throws stops them all. */
export class Crew {
  /** Aborts when the caller's does, or a task has thrown. */
  readonly signal: AbortSignal;
  readonly #stopping = new AbortController();
  readonly #places: Semaphore;
  readonly #running = new Set<Promise<unknown>>();
  #failure: WaybillError | undefined;

  constructor(places: number, signal: AbortSignal | undefined) {
    this.#places = new Semaphore(places);
    this.signal = AbortSignal.any([this.#stopping.signal, ...(signal ? [signal] : [])]);
    setMaxListeners(0, this.signal);
  }

  /** Runs the work that starts the tasks. However it ends, no task is left running. */
  async lead<T>(work: () => Promise<T>): Promise<T> {
    const leading = work();
    await leading.catch((error: unknown) => this.#stop(error));
    await Promise.all(this.#running);
    if (this.#failure) throw this.#failure;
    return leading;
  }

  /** Resolves once the task has a place, which makes the caller keep pace with the tasks. */
  async start<T>(task: () => Promise<T>): Promise<{ readonly done: Promise<T> }> {
    const leave = await this.#places.acquirePermit(this.signal);
    const done = task();
    const ended = done
      .catch((error: unknown) => this.#stop(error))
      .finally(() => {
        this.#running.delete(ended);
        leave();
      });
    this.#running.add(ended);
    return { done };
  }

  /** The first cause stands. */
  #stop(error: unknown): void {
    this.#failure ??= this.signal.aborted ? abortedError() : asWaybillError(error);
    this.#stopping.abort();
  }
}
