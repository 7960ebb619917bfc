import { WaybillError } from '../../errors.js';

/** Stops an activity, and fails whoever waits on it even if what they wait for never ends. */
export class Halt {
  readonly #listeners = new Set<() => void>();
  /** Lazy, because most things close with nobody waiting, and a stack trace is dear. */
  #reason: (() => unknown) | undefined;

  /** It stops when its parent does. */
  constructor(parent?: Halt) {
    if (parent) this.onStop(parent.onStop(() => this.#stop(parent.#reason)));
  }

  /** The first call of this or of `close` gives the reason. */
  fail(error: unknown): void {
    this.#stop(() => error);
  }

  close(subject: string): void {
    this.#stop(() => new WaybillError('CLOSED', `The ${subject} was closed. Open another.`));
  }

  throwIfStopped(): void {
    if (this.#reason) throw this.#reason();
  }

  /** Calls back on stopping, at once if that is past. Returns a way to cancel. */
  onStop(listener: () => void): () => void {
    if (this.#reason) listener();
    else this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Unlike a race with one lasting promise, this leaves nothing behind once it settles. */
  async guard<Result>(promise: Promise<Result>): Promise<Result> {
    await new Promise<void>((resolve) => {
      const cancel = this.onStop(resolve);
      const settle = (): void => {
        cancel();
        resolve();
      };
      promise.then(settle, settle);
    });
    this.throwIfStopped();
    return promise;
  }

  #stop(reason: (() => unknown) | undefined): void {
    if (this.#reason) return;
    this.#reason = reason;
    for (const listener of this.#listeners) listener();
    this.#listeners.clear();
  }
}
