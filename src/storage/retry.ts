/* The retry policy of requests that are not journalled: downloads, checks and renewals. */
import { backoffMs } from '../base/backoff.js';
import { sleep } from '../base/clock.js';
import { messageOf, resourceLimitError } from '../errors.js';
import { TimeoutError, withIdleTimeout, type RequestLimits } from './idle-timeout.js';
import { StorageError } from './storage-error.js';
import type { Call } from './storage-server.js';

const FIRST_BACKOFF_MS = 250;
const MAX_TRIES = 3;
/** A time-out is costly to repeat. */
const MAX_TRIES_AFTER_TIMEOUT = 2;
/** Other requests of this process free descriptors and memory as they end, so waiting helps. */
const MAX_TRIES_AT_RESOURCE_LIMIT = 7;
const MAX_BACKOFF_MS = 4_000;

/**
 * Sends a request once, under its time-out. It rejects with the signal's reason, with
 * `RESOURCE_LIMIT` if this machine is at fault, and otherwise with a `StorageError`.
 */
export async function requestOnce<T>(
  limits: RequestLimits,
  request: (call: Call) => Promise<T>,
): Promise<T> {
  try {
    return await withIdleTimeout(limits, request);
  } catch (error) {
    limits.signal?.throwIfAborted();
    const local = resourceLimitError(error);
    if (local) throw local;
    if (error instanceof StorageError) throw error;
    throw new StorageError('transient', messageOf(error), { cause: error });
  }
}

/** The delay before the next try, or undefined if the request should not be tried again. */
export function retryDelayMs(
  { clock, timeoutMs }: RequestLimits,
  error: unknown,
  failures: number,
  maxTransientTries = MAX_TRIES,
): number | undefined {
  if (failures >= maxTries(error, maxTransientTries)) return undefined;
  const range = { firstMs: FIRST_BACKOFF_MS, maxMs: Math.min(MAX_BACKOFF_MS, timeoutMs) };
  return backoffMs(failures - 1, clock.random(), range);
}

/** Retries idempotent work for as long as `mayRetry` and `retryDelayMs` allow. */
export async function withRetries<T>(
  limits: RequestLimits,
  work: () => Promise<T>,
  mayRetry: (error: unknown) => boolean = () => true,
): Promise<T> {
  for (let failures = 1; ; failures++) {
    try {
      return await work();
    } catch (error) {
      const delayMs = mayRetry(error) ? retryDelayMs(limits, error, failures) : undefined;
      if (delayMs === undefined) throw error;
      await sleep(limits.clock, delayMs, limits.signal);
      limits.signal?.throwIfAborted();
    }
  }
}

function maxTries(error: unknown, maxTransientTries: number): number {
  if (resourceLimitError(error)) return MAX_TRIES_AT_RESOURCE_LIMIT;
  if (error instanceof TimeoutError) return MAX_TRIES_AFTER_TIMEOUT;
  return error instanceof StorageError && error.fault === 'transient' ? maxTransientTries : 1;
}
