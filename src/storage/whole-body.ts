import { abandoned, wrongLength } from './request-errors.js';

/** Fills a buffer with a copy of all of a body's slices. It takes none after the signal aborts. */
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
