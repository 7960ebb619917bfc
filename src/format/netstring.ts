const COLON = 0x3a;
const COMMA = 0x2c;
const ZERO = 0x30;
const MAX_LENGTH_DIGITS = 15;

/** Encodes content as `length:content,`. Text is encoded as UTF-8. */
export function netstring(content: Uint8Array | string): Uint8Array {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content;
  return Buffer.concat([Buffer.from(`${bytes.length}:`), bytes, Uint8Array.of(COMMA)]);
}

/** The same as text, which is several times quicker for many short fields. */
export function textNetstring(content: string): string {
  return `${Buffer.byteLength(content)}:${content},`;
}

/** A view of the netstring at an offset, and where it ends; undefined if it is malformed. */
export function readNetstring(
  bytes: Uint8Array,
  offset: number,
): { content: Uint8Array; end: number } | undefined {
  let length = 0;
  let position = offset;
  for (; bytes[position] !== COLON; position++) {
    const digit = (bytes[position] ?? 0) - ZERO;
    if (digit < 0 || digit > 9 || position - offset >= MAX_LENGTH_DIGITS) return undefined;
    length = length * 10 + digit;
  }
  const comma = position + 1 + length;
  if (position === offset || bytes[comma] !== COMMA) return undefined;
  return { content: bytes.subarray(position + 1, comma), end: comma + 1 };
}
