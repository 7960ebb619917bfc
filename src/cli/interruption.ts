import { WaybillError } from '../index.js';

/** Stops waiting at Ctrl-C for work that takes no signal. Closing the library ends the work. */
export function unlessInterrupted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const stop = (): void => reject(new WaybillError('ABORTED', 'Interrupted.'));
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    work.finally(() => signal.removeEventListener('abort', stop)).then(resolve, reject);
  });
}
