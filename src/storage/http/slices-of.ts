import type { Call } from '../storage-server.js';

const SLICE_BYTES = 64 * 1024;

/** Sends bytes in slices, each of which resets the request's time-out. */
export async function* slicesOf(bytes: Uint8Array, call: Call): AsyncGenerator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
    yield await Promise.resolve(bytes.subarray(at, at + SLICE_BYTES));
    call.onProgress?.();
  }
}
