import type { Clock } from './clock.js';

/** Tells those who wait for a condition to look at it again. */
export class Condition {
  readonly #waiters = new Set<() => void>();

  notifyAll(): void {
    for (const wake of this.#waiters) wake();
    this.#waiters.clear();
  }

  wait(): Promise<void> {
    return new Promise((resolve) => this.#waiters.add(resolve));
  }

  /** Resolves to whether it was notified in time. */
  waitAtMost(clock: Clock, timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        resolve(true);
      };
      const cancel = clock.after(timeoutMs, () => {
        this.#waiters.delete(wake);
        resolve(false);
      });
      this.#waiters.add(wake);
    });
  }
}
