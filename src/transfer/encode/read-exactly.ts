import { messageOf, WaybillError } from '../../errors.js';
import type { ByteSource } from '../byte-source.js';

/** Fills the buffer, however few bytes the source gives at a time. */
export async function readExactly(
  source: ByteSource,
  into: Uint8Array,
  position: number,
): Promise<void> {
  for (let filled = 0; filled < into.length;) {
    const count = await readOnce(source, into.subarray(filled), position + filled);
    if (count === 0) throw sourceChanged(`it ends before byte ${position + filled + 1}`);
    filled += count;
  }
}

export function sourceChanged(evidence: string): WaybillError {
  return new WaybillError(
    'SOURCE_CHANGED',
    `The source changed during its upload: ${evidence}. Put it again to store what it holds now.`,
  );
}

async function readOnce(source: ByteSource, into: Uint8Array, position: number): Promise<number> {
  try {
    const count = await source.read(into, position);
    if (Number.isInteger(count) && count >= 0 && count <= into.length) return count;
    throw new RangeError(`it claimed ${count} bytes where ${into.length} were asked for`);
  } catch (cause) {
    if (cause instanceof WaybillError) throw cause;
    throw new WaybillError(
      'SOURCE_UNREADABLE',
      `Cannot read the source at byte ${position}: ${messageOf(cause)}. Check it and try again.`,
      { cause },
    );
  }
}
