import type { Block, ErasureCode } from '../../format/erasure/erasure-code.js';
import { segmentHasher } from '../../format/hashes.js';
import type { Work } from '../../workers/time-slicer.js';
import { matchesHash, SLICE_BYTES } from './hash-work.js';

/** Pieces below this size are concatenated, which is faster than handling them one by one. */
const SHORT_PIECE_BYTES = 64 * 1024;
/** The kernel multiplies about this many bytes in the time that it takes to hash one. */
const PRODUCTS_PER_COST = 4;

/** The expected length and hash of a segment. */
export interface ExpectedSegment {
  readonly bytes: number;
  readonly hash: Uint8Array;
}

/**
 * Decodes a segment's ciphertext, in pieces, from blocks sorted by share number. Returns undefined
 * if its hash is wrong, which for verified blocks means that the uploader encoded them wrongly.
 */
export function* decodeSegment(
  code: ErasureCode,
  blocks: readonly Block[],
  expected: ExpectedSegment,
): Work<Uint8Array[] | undefined> {
  const blockBytes = Math.ceil(expected.bytes / blocks.length);
  let pieces: Uint8Array[];
  if (blocks.some(({ share }) => share >= blocks.length)) {
    pieces = [yield* decodePadded(code, blocks, blockBytes)];
  } else {
    pieces = blocks.map(({ bytes }) => bytes);
    if (blockBytes < SHORT_PIECE_BYTES) pieces = [Buffer.concat(pieces)];
  }
  pieces = pieces.map((piece, index) =>
    piece.subarray(0, Math.max(0, expected.bytes - index * blockBytes)),
  );
  return (yield* matchesHash(segmentHasher(), pieces, expected.hash)) ? pieces : undefined;
}

function* decodePadded(
  code: ErasureCode,
  blocks: readonly Block[],
  blockBytes: number,
): Work<Uint8Array> {
  const padded = Buffer.allocUnsafeSlow(blocks.length * blockBytes);
  const rebuilt = blocks.filter(({ share }) => share >= blocks.length).length;
  const costPerColumn = blocks.length * Math.ceil(rebuilt / PRODUCTS_PER_COST);
  const columns = Math.max(256, Math.floor(SLICE_BYTES / costPerColumn));
  for (let start = 0; start < blockBytes; start += columns) {
    const end = Math.min(start + columns, blockBytes);
    code.decode(
      blocks.map(({ share, bytes }) => ({ share, bytes: bytes.subarray(start, end) })),
      blocks.map((_, piece) =>
        padded.subarray(piece * blockBytes + start, piece * blockBytes + end),
      ),
    );
    yield (end - start) * costPerColumn;
  }
  return padded;
}
