/** Below this size, the overhead of a native call outweighs its faster copy. */
const MIN_NATIVE_COPY_BYTES = 256;

/**
 * Does `target.set(source, offset)` at the speed of memcpy, even on shared memory. There, `set`
 * copies byte by byte unless both arrays have the same alignment, which is ten times slower.
 */
export function copyBytes(source: Uint8Array, target: Uint8Array, offset = 0): void {
  if (source.length < MIN_NATIVE_COPY_BYTES) target.set(source, offset);
  else Buffer.from(target.buffer, target.byteOffset + offset, source.length).fill(source);
}
