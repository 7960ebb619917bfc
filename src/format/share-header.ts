import {
  type Geometry,
  HEADER_BYTES,
  type ShareOffsets,
  type ShareVersion,
  WORD_BYTES,
} from './geometry.js';

const VERSION_BYTES = 4;
/** The offsets follow two size fields, which no reader uses. */
const FIRST_OFFSET_WORD = 2;
const PARTS = [
  'blocks',
  'unused',
  'ciphertextTree',
  'blockTree',
  'shareProof',
  'extension',
] as const;

/** The header of a share. No hash covers it, so it is untrusted. */
export interface ShareHeader {
  readonly version: ShareVersion;
  readonly offsets: ShareOffsets;
}

/** The bytes of a share before its first block. */
export function packHeader({ version, blockBytes, dataBytes, offsets }: Geometry): Uint8Array {
  const words = [blockBytes, dataBytes, ...PARTS.map((part) => offsets[part])];
  return Buffer.concat([packWord(version, 1), ...words.map((word) => packWord(word, version))]);
}

/** Reads the header at the start of the bytes; undefined if it is short or of no known version. */
export function unpackHeader(bytes: Uint8Array): ShareHeader | undefined {
  const version = bytes.length < VERSION_BYTES ? 0 : unpackWord(bytes, 0, 1);
  if ((version !== 1 && version !== 2) || bytes.length < HEADER_BYTES[version]) return undefined;
  const offsetOf = (part: keyof ShareOffsets): number => {
    const word = FIRST_OFFSET_WORD + PARTS.indexOf(part);
    return unpackWord(bytes, VERSION_BYTES + word * WORD_BYTES[version], version);
  };
  const offsets = {
    blocks: offsetOf('blocks'),
    unused: offsetOf('unused'),
    ciphertextTree: offsetOf('ciphertextTree'),
    blockTree: offsetOf('blockTree'),
    shareProof: offsetOf('shareProof'),
    extension: offsetOf('extension'),
  };
  return { version, offsets };
}

/** Encodes a big-endian number: 4 bytes in version 1, and 8 bytes in version 2. */
export function packWord(value: number, version: ShareVersion): Uint8Array {
  const word = Buffer.alloc(WORD_BYTES[version]);
  if (version === 1) word.writeUInt32BE(value);
  else word.writeBigUInt64BE(BigInt(value));
  return word;
}

/** The inverse of `packWord`. Above 2⁵³ it is inexact, but callers reject such values anyway. */
export function unpackWord(bytes: Uint8Array, offset: number, version: ShareVersion): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return version === 1 ? view.getUint32(offset) : Number(view.getBigUint64(offset));
}
