import type { Block, ErasureCode } from '../../format/erasure/erasure-code.js';
import { segmentHasher } from '../../format/hashes.js';
import type { Work } from '../../workers/time-slicer.js';
import { matchesHash, SLICE_BYTES } from './hash-work.js';

/** Below this, joining a segment's pieces costs less than handling them one by one. */
const SHORT_PIECE_BYTES = 64 * 1024;
/** The kernel multiplies this many bytes in the time that hashing one takes. */
const PRODUCTS_PER_COST = 4;

/** What a segment must come to. */
export interface SegmentClaim {
  readonly bytes: number;
  readonly hash: Uint8Array;
}

/**
 * A segment's ciphertext, in pieces, from its blocks in order of share. Undefined if it has the
 * wrong hash, which for proven blocks means that they were made wrongly.
 */
export function* decodeSegment(
  code: ErasureCode,
  blocks: readonly Block[],
  claim: SegmentClaim,
): Work<Uint8Array[] | undefined> {
  const blockBytes = Math.ceil(claim.bytes / blocks.length);
  let pieces: Uint8Array[];
  if (blocks.some(({ share }) => share >= blocks.length)) {
    pieces = [yield* decodePadded(code, blocks, blockBytes)];
  } else {
    pieces = blocks.map(({ bytes }) => bytes);
    if (blockBytes < SHORT_PIECE_BYTES) pieces = [Buffer.concat(pieces)];
  }
  pieces = pieces.map((piece, index) =>
    piece.subarray(0, Math.max(0, claim.bytes - index * blockBytes)),
  );
  return (yield* matchesHash(segmentHasher(), pieces, claim.hash)) ? pieces : undefined;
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
