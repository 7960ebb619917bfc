/** Stops an activity, and fails whoever waits on it even if what they wait for never ends. */
export class Halt {
  readonly #listeners = new Set<(reason: unknown) => void>();
  #stopped: { readonly reason: unknown } | undefined;

  get stopped(): boolean {
    return this.#stopped !== undefined;
  }

  /** The first reason stands. */
  stop(reason: unknown): void {
    if (this.#stopped) return;
    this.#stopped = { reason };
    for (const listener of this.#listeners) listener(reason);
    this.#listeners.clear();
  }

  throwIfStopped(): void {
    if (this.#stopped) throw this.#stopped.reason;
  }

  /** Calls back on stopping, at once if that is past. Returns a way to cancel. */
  onStop(listener: (reason: unknown) => void): () => void {
    if (this.#stopped) listener(this.#stopped.reason);
    else this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Unlike `Promise.race`, this leaves nothing behind on the long-lived side. */
  guard<Result>(promise: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      void promise.then(resolve, reject).then(this.onStop(reject));
    });
  }
}
