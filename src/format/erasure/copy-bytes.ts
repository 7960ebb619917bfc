/** Below this, a native call costs more than the slowest copy. */
const NATIVE_FROM_BYTES = 256;

/**
 * `target.set(source, offset)`, at the speed of memcpy on shared memory too. There `set` goes a
 * byte at a time unless both ends are aligned alike, which is ten times slower.
 */
export function copyBytes(source: Uint8Array, target: Uint8Array, offset = 0): void {
  if (source.length < NATIVE_FROM_BYTES) target.set(source, offset);
  else Buffer.from(target.buffer, target.byteOffset + offset, source.length).fill(source);
}
