import { unlessAborted } from '../base/cancel-scope.js';
import { WaybillError } from '../index.js';

/**
 * Stops waiting at Ctrl-C, for work that takes no signal. Closing the library then ends the work.
 */
export function unlessInterrupted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return unlessAborted(work, signal, () => new WaybillError('ABORTED', 'Interrupted.'));
}
