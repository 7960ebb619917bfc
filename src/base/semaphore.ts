/** Lets so many callers through at a time, in the order of their arrival. */
export class Semaphore {
  readonly #waiting = new Set<() => void>();
  #places: number;

  constructor(places: number) {
    this.#places = places;
  }

  /** Resolves to the function that gives the place back. It rejects if the signal aborts first. */
  async acquirePermit(signal?: AbortSignal): Promise<() => void> {
    await this.acquire(signal);
    let left = false;
    return () => {
      if (!left) this.release();
      left = true;
    };
  }

  /** The same for a caller that holds very many places, and calls `leave` once for each. */
  async acquire(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (this.#places > 0) this.#places--;
    else if (!(await this.#wait(signal))) signal?.throwIfAborted();
  }

  readonly release = (): void => {
    const [next] = this.#waiting;
    if (!next) this.#places++;
    else {
      this.#waiting.delete(next);
      next();
    }
  };

  /** Runs the work in a place of its own. */
  async run<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (this.#places > 0 && !signal?.aborted) this.#places--;
    else await this.acquire(signal);
    try {
      return await work();
    } finally {
      this.release();
    }
  }

  #wait(signal: AbortSignal | undefined): Promise<boolean> {
    return new Promise((resolve) => {
      const admit = (): void => {
        signal?.removeEventListener('abort', withdraw);
        resolve(true);
      };
      const withdraw = (): void => {
        this.#waiting.delete(admit);
        resolve(false);
      };
      this.#waiting.add(admit);
      signal?.addEventListener('abort', withdraw, { once: true });
    });
  }
}
