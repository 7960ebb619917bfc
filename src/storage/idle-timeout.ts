import { CancelScope } from '../base/cancel-scope.js';
import type { Clock } from '../base/clock.js';
import { RunningTime } from '../base/running-time.js';
import { StorageError } from './storage-error.js';
import type { Call } from './storage-server.js';

/**
 * Expires when a request has made no progress for `timeoutMs`. Time during which the process was
 * not running does not count.
 */
export class IdleTimeout {
  readonly #clock: Clock;
  readonly #time: RunningTime;
  readonly #timeoutMs: number;
  readonly #onExpiry: () => void;
  readonly #unwatch: () => void;
  #progressAt: number;
  #suspensions = 0;
  #cancelTimer: () => void;

  constructor(clock: Clock, timeoutMs: number, onExpiry: () => void) {
    this.#clock = clock;
    this.#time = RunningTime.of(clock);
    this.#timeoutMs = timeoutMs;
    this.#onExpiry = onExpiry;
    this.#unwatch = this.#time.watch();
    this.#progressAt = this.#time.now();
    this.#cancelTimer = clock.after(timeoutMs, () => this.#check());
  }

  progress(): void {
    this.#progressAt = this.#time.now();
  }

  /** Stops the time-out while the request waits for this process, and not for the server. */
  async suspendDuring<T>(wait: Promise<T>): Promise<T> {
    this.#suspensions++;
    try {
      return await wait;
    } finally {
      this.#suspensions--;
      this.progress();
    }
  }

  cancel(): void {
    this.#cancelTimer();
    this.#unwatch();
  }

  #check(): void {
    const idleMs = this.#suspensions > 0 ? 0 : this.#time.now() - this.#progressAt;
    if (idleMs < this.#timeoutMs) {
      this.#cancelTimer = this.#clock.after(this.#timeoutMs - idleMs, () => this.#check());
      return;
    }
    this.#unwatch();
    this.#onExpiry();
  }
}

export function timeoutMessage(timeoutMs: number): string {
  return `no progress for ${timeoutMs / 1000} s`;
}

/** A request that made no progress for too long. */
export class TimeoutError extends StorageError {
  constructor(timeoutMs: number) {
    super('transient', timeoutMessage(timeoutMs));
  }
}

/** The limits of one request. */
export interface RequestLimits {
  readonly clock: Clock;
  /** How long the request may go without progress. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
}

/**
 * Sends one request. It rejects with a `TimeoutError`, or with the signal's reason, even if the
 * back end ignores its own signal.
 */
export async function withIdleTimeout<T>(
  { clock, timeoutMs, signal }: RequestLimits,
  request: (call: Call) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  const scope = new CancelScope(signal);
  const timeout = new IdleTimeout(clock, timeoutMs, () =>
    scope.cancel(new TimeoutError(timeoutMs)),
  );
  try {
    return await scope.race(
      request({ signal: scope.signal, onProgress: () => timeout.progress() }),
    );
  } finally {
    timeout.cancel();
    scope.cancel();
  }
}
