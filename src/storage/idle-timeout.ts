import type { Clock } from '../base/clock.js';
import type { Call } from './storage-server.js';
import { StorageError } from './storage-error.js';

/** Runs out when a request has shown no progress for a while. */
export class IdleTimeout {
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #onExpiry: () => void;
  #progressAt: number;
  #excuses = 0;
  #cancelTimer: () => void;

  constructor(clock: Clock, timeoutMs: number, onExpiry: () => void) {
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
    this.#onExpiry = onExpiry;
    this.#progressAt = clock.now();
    this.#cancelTimer = clock.after(timeoutMs, () => this.#check());
  }

  progress(): void {
    this.#progressAt = this.#clock.now();
  }

  /** Stops the clock while the request waits for us, which is no fault of the server's. */
  async suspendDuring<T>(wait: Promise<T>): Promise<T> {
    this.#excuses++;
    try {
      return await wait;
    } finally {
      this.#excuses--;
      this.progress();
    }
  }

  cancel(): void {
    this.#cancelTimer();
  }

  #check(): void {
    const quietMs = this.#excuses > 0 ? 0 : this.#clock.now() - this.#progressAt;
    if (quietMs >= this.#timeoutMs) this.#onExpiry();
    else {
      // A wall clock that was set back must not stretch the wait.
      if (quietMs < 0) this.progress();
      const leftMs = this.#timeoutMs - Math.max(0, quietMs);
      this.#cancelTimer = this.#clock.after(leftMs, () => this.#check());
    }
  }
}

export function timeoutMessage(timeoutMs: number): string {
  return `no progress for ${timeoutMs / 1000} s`;
}

/** Makes one request under a deadline. It ends on time even if the back end cannot stop. */
export function withIdleTimeout<T>(
  limits: { readonly clock: Clock; readonly timeoutMs: number; readonly signal?: AbortSignal },
  request: (call: Call) => Promise<T>,
): Promise<T> {
  const { clock, timeoutMs, signal } = limits;
  return new Promise((resolve, reject) => {
    const controller = new AbortController();
    const giveUp = (reason: string): void => {
      finish();
      reject(new StorageError('transient', reason));
      controller.abort();
    };
    const onAbort = (): void => giveUp('the request was stopped');
    const deadline = new IdleTimeout(clock, timeoutMs, () => giveUp(timeoutMessage(timeoutMs)));
    const finish = (): void => {
      deadline.cancel();
      signal?.removeEventListener('abort', onAbort);
    };
    if (signal?.aborted) {
      onAbort();
      return;
    }
    signal?.addEventListener('abort', onAbort);
    const ask = async (): Promise<T> =>
      request({ signal: controller.signal, onProgress: () => deadline.progress() });
    ask().finally(finish).then(resolve, reject);
  });
}
