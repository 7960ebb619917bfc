import { abandoned, wrongLength } from './request-errors.js';

/** Copies a body into a buffer of exactly its length. It stops when the signal aborts. */
export async function copyWholeBody(
  slices: AsyncIterable<Uint8Array>,
  into: Uint8Array,
  signal: AbortSignal,
  onBytes?: (count: number) => void,
): Promise<void> {
  let filled = 0;
  for await (const slice of slices) {
    if (signal.aborted) throw abandoned(signal);
    if (filled + slice.length > into.length) throw wrongLength(into.length);
    into.set(slice, filled);
    filled += slice.length;
    onBytes?.(slice.length);
  }
  if (filled < into.length) throw wrongLength(into.length);
}
