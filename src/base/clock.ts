import { onAbort } from './cancel-scope.js';

/** The source of time and randomness. Everything that waits takes a clock, so that a simulator can run it. */
export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  /** Calls back once; 0 means "after the work that is ready now". Returns a way to cancel. */
  after(delayMs: number, callback: () => void): () => void;
  /** A number in [0, 1), for jitter only. */
  random(): number;
}

/** Milliseconds since the process started. Setting the system's clock does not affect it. */
export function monotonicMs(): number {
  return performance.now();
}

const MAX_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  random: () => Math.random(),
  after(delayMs, callback) {
    if (delayMs <= 0) {
      const immediate = setImmediate(callback);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(callback, Math.min(delayMs, MAX_TIMER_MS));
    return () => clearTimeout(timer);
  },
};

/** Resolves after the delay, or as soon as the signal aborts. It never rejects. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      cancelTimer();
      unsubscribe?.();
      resolve();
    };
    const cancelTimer = clock.after(delayMs, wake);
    const unsubscribe = signal && onAbort(signal, wake);
  });
}
