import { unlessAborted } from '../base/cancel-scope.js';
import { abandoned } from '../storage/request-errors.js';

/** `unlessAborted`, with the `StorageError` that a back end gives for an abandoned request. */
export function unlessAbandoned<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return unlessAborted(work, signal).catch((error: unknown) => {
    throw signal.aborted && error === signal.reason ? abandoned(signal) : error;
  });
}
