/** The shortest and the longest span of a series of delays. */
export interface BackoffRange {
  readonly firstMs: number;
  readonly maxMs: number;
}

/**
 * Exponential back-off with equal jitter: the span doubles with each retry, and the delay lies in
 * its upper half. `retries` counts from 0, and `jitter` is in [0, 1). Stored events are folded with
 * this function, so its results must never change.
 */
export function backoffMs(retries: number, jitter: number, range: BackoffRange): number {
  const spanMs = Math.min(range.maxMs, range.firstMs * 2 ** retries);
  return Math.round((spanMs * (1 + jitter)) / 2);
}
