import { WaybillError } from '../../errors.js';
import type { VerifyCap } from '../../format/cap.js';
import { MAX_EXTENSION_BYTES, unpackExtension } from '../../format/extension-block.js';
import {
  exactGeometryOf,
  type Geometry,
  HEADER_BYTES,
  MAX_SEGMENT_BYTES,
  PROOF_ENTRY_BYTES,
  segmentFits,
  WORD_BYTES,
} from '../../format/geometry.js';
import { extensionHash, sameBytes } from '../../format/hashes.js';
import { proofNodes } from '../../format/merkle-tree.js';
import { type ShareHeader, unpackHeader, unpackWord } from '../../format/share-header.js';
import { StorageError } from '../../storage/storage-error.js';
import type { ByteRange } from '../../storage/storage-server.js';
import { CorruptShareError } from './corrupt-share-error.js';

/** This limit bounds the size of a hash tree's page. At the limit, a share has 768 GiB of trees. */
const MAX_SEGMENTS = 2 ** 32;
const MAX_OFFSET = 2 ** 52;

/** The content of a file's extension block, verified against its cap. */
export interface FileMetadata {
  readonly geometry: Geometry;
  readonly ciphertextRoot: Uint8Array;
  readonly shareRoot: Uint8Array;
}

/**
 * Follows a share's header to its extension block. This is the only use of the header's offsets,
 * which no hash covers: all other positions follow from the extension block.
 */
export async function readFileMetadata(
  cap: VerifyCap,
  head: Uint8Array,
  read: (range: ByteRange) => Promise<Uint8Array>,
): Promise<FileMetadata> {
  const header = unpackHeader(head);
  if (!header) throw new CorruptShareError(head.length < HEADER_BYTES[2] ? 'truncation' : 'header');
  if (header.offsets.extension > MAX_OFFSET) throw new CorruptShareError('header');
  try {
    const length = WORD_BYTES[header.version] + MAX_EXTENSION_BYTES;
    const framed = await read({ offset: header.offsets.extension, length });
    return parseMetadata(cap, verifiedExtension(cap, header, framed));
  } catch (error) {
    const maybeMisled = error instanceof CorruptShareError || error instanceof StorageError;
    throw maybeMisled && !hasConsistentOffsets(header, cap)
      ? new CorruptShareError('header')
      : error;
  }
}

function verifiedExtension(
  cap: VerifyCap,
  { version }: ShareHeader,
  framed: Uint8Array,
): Uint8Array {
  if (framed.length < WORD_BYTES[version]) throw new CorruptShareError('truncation');
  const length = unpackWord(framed, 0, version);
  const extension = framed.subarray(WORD_BYTES[version]).subarray(0, length);
  const verified = sameBytes(extensionHash(extension), cap.extensionHash);
  if (verified && extension.length === length) return extension;
  const cutShort = !verified && extension.length < length && length <= MAX_EXTENSION_BYTES;
  throw new CorruptShareError(cutShort ? 'truncation' : 'extension-block');
}

/** Whether the offsets agree with each other and the cap, whatever the segment size. */
function hasConsistentOffsets({ version, offsets }: ShareHeader, cap: VerifyCap): boolean {
  const treeBytes = offsets.ciphertextTree - offsets.unused;
  const proofBytes = proofNodes(cap.total, 0).length * PROOF_ENTRY_BYTES;
  return (
    offsets.blocks === HEADER_BYTES[version] &&
    offsets.unused === offsets.blocks + Math.ceil(cap.size / cap.needed) &&
    offsets.extension === offsets.unused + 3 * treeBytes + proofBytes
  );
}

/**
 * Parses a verified extension block. Its errors are final, since every share has the same block.
 */
function parseMetadata(cap: VerifyCap, verified: Uint8Array): FileMetadata {
  const extension = unpackExtension(verified, cap);
  if (!extension) {
    throw new WaybillError(
      'INVALID_CAP',
      'The cap does not agree with the file that it names. ' +
        'Check that the three numbers at its end were copied whole.',
    );
  }
  const { segmentSize, ciphertextRoot, shareRoot } = extension;
  const { size, needed, total } = cap;
  if (!segmentFits(segmentSize, needed) || size / segmentSize > MAX_SEGMENTS) {
    throw new WaybillError(
      'UNSUPPORTED',
      `The file has segments of ${segmentSize} bytes. Waybill reads files of up to ` +
        `${MAX_SEGMENTS} segments, of up to ${MAX_SEGMENT_BYTES} bytes each. Use Tahoe-LAFS.`,
    );
  }
  const geometry = exactGeometryOf({ size, needed, total, segmentSize });
  return { geometry, ciphertextRoot, shareRoot };
}
