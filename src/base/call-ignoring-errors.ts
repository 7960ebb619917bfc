import { ignoreError } from './ignore-error.js';

/** Calls a caller's callback. What it throws is dropped: it is no reason to stop an upload. */
export function callIgnoringErrors(call: () => unknown): void {
  try {
    const result = call();
    if (result instanceof Promise) result.catch(ignoreError);
  } catch {
    // The callback's own business.
  }
}
