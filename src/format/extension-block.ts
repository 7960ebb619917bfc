import { HASH_BYTES, sameBytes } from './hashes.js';
import { netstring, readNetstring } from './netstring.js';
import type { Encoding, Segmentation } from './segmentation.js';

/** Tahoe-LAFS's verifier refuses a longer extension block. Real ones have about 330 bytes. */
export const MAX_EXTENSION_BYTES = 1999;

const COLON = 0x3a;

/** The hashes in an extension block, through which a cap authenticates every byte of a file. */
export interface FileHashes {
  /** The hash of the whole ciphertext. */
  readonly ciphertextHash: Uint8Array;
  readonly ciphertextRoot: Uint8Array;
  readonly shareRoot: Uint8Array;
}

/** What a reader needs from an extension block. */
export interface Extension extends Omit<FileHashes, 'ciphertextHash'> {
  readonly segmentSize: number;
}

export function packExtension(geometry: Segmentation, hashes: FileHashes): Uint8Array {
  const fields = Object.entries({
    crypttext_hash: hashes.ciphertextHash,
    crypttext_root_hash: hashes.ciphertextRoot,
    share_root_hash: hashes.shareRoot,
    ...parameterFields(geometry),
  }).sort(([left], [right]) => (left < right ? -1 : 1));
  return Buffer.concat(
    fields.flatMap(([name, value]) => [Buffer.from(`${name}:`), netstring(value)]),
  );
}

/**
 * Reads an extension block, or gives undefined if it is malformed or contradicts the cap. Like
 * Tahoe-LAFS, it allows unknown fields, and the absence of those that the cap makes redundant.
 */
export function unpackExtension(
  bytes: Uint8Array,
  cap: Omit<Encoding, 'segmentSize'>,
): Extension | undefined {
  const fields = bytes.length <= MAX_EXTENSION_BYTES ? splitFields(bytes) : undefined;
  if (!fields) return undefined;
  const segmentSize = Number(Buffer.from(fields.get('segment_size') ?? []).toString());
  if (!Number.isSafeInteger(segmentSize) || segmentSize < 1 || segmentSize % cap.needed !== 0) {
    return undefined;
  }
  const { size, needed, total } = cap;
  for (const [name, value] of Object.entries(
    parameterFields({ size, needed, total, segmentSize }),
  )) {
    const stated = fields.get(name);
    if (stated && !sameBytes(stated, Buffer.from(value))) return undefined;
  }
  const ciphertextRoot = fields.get('crypttext_root_hash');
  const shareRoot = fields.get('share_root_hash');
  if (ciphertextRoot?.length !== HASH_BYTES || shareRoot?.length !== HASH_BYTES) return undefined;
  if ((fields.get('crypttext_hash')?.length ?? HASH_BYTES) !== HASH_BYTES) return undefined;
  return {
    segmentSize,
    ciphertextRoot: new Uint8Array(ciphertextRoot),
    shareRoot: new Uint8Array(shareRoot),
  };
}

function parameterFields({ size, needed, total, segmentSize }: Encoding): Record<string, string> {
  const paddedTailBytes = Math.ceil((size % segmentSize || segmentSize) / needed) * needed;
  return {
    codec_name: 'crs',
    codec_params: `${segmentSize}-${needed}-${total}`,
    needed_shares: String(needed),
    num_segments: String(Math.ceil(size / segmentSize)),
    segment_size: String(segmentSize),
    size: String(size),
    tail_codec_params: `${paddedTailBytes}-${needed}-${total}`,
    total_shares: String(total),
  };
}

function splitFields(bytes: Uint8Array): Map<string, Uint8Array> | undefined {
  const fields = new Map<string, Uint8Array>();
  for (let offset = 0; offset < bytes.length;) {
    const colon = bytes.indexOf(COLON, offset);
    const value = colon < 0 ? undefined : readNetstring(bytes, colon + 1);
    if (!value) return undefined;
    fields.set(Buffer.from(bytes.subarray(offset, colon)).toString(), value.content);
    offset = value.end;
  }
  return fields;
}
