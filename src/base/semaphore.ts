import { onAbort } from './cancel-scope.js';

/** Limits concurrency with a fixed number of permits, which are granted in order of arrival. */
export class Semaphore {
  readonly #waiting = new Set<() => void>();
  #permits: number;

  constructor(permits: number) {
    this.#permits = permits;
  }

  /** Waits for a permit. It rejects with the signal's reason if that aborts first. */
  async acquire(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (this.#permits > 0) this.#permits--;
    else if (!(await this.#wait(signal))) signal?.throwIfAborted();
  }

  readonly release = (): void => {
    const [next] = this.#waiting;
    if (!next) this.#permits++;
    else {
      this.#waiting.delete(next);
      next();
    }
  };

  /** Like `acquire`, but resolves to a release function that is safe to call more than once. */
  async acquirePermit(signal?: AbortSignal): Promise<() => void> {
    await this.acquire(signal);
    let isReleased = false;
    return () => {
      if (!isReleased) this.release();
      isReleased = true;
    };
  }

  /** Holds a permit while the work runs. If one is free, the work starts synchronously. */
  async run<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (this.#permits > 0 && !signal?.aborted) this.#permits--;
    else await this.acquire(signal);
    try {
      return await work();
    } finally {
      this.release();
    }
  }

  /** Resolves to false if the signal aborts first. */
  #wait(signal: AbortSignal | undefined): Promise<boolean> {
    return new Promise((resolve) => {
      const grant = (): void => {
        unsubscribe?.();
        resolve(true);
      };
      this.#waiting.add(grant);
      const unsubscribe =
        signal &&
        onAbort(signal, () => {
          this.#waiting.delete(grant);
          resolve(false);
        });
    });
  }
}
