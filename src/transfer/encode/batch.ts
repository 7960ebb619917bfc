import type { Segmentation } from '../../format/segmentation.js';

const TARGET_BATCH_BYTES = 2 ** 20;
/** Limits the number of hashes that one job returns, when segments are tiny. */
const MAX_BATCH_SEGMENTS = 1024;

/** Consecutive whole segments, which are read, verified, cached and hashed together. */
export interface SegmentBatch {
  readonly firstSegment: number;
  readonly segmentCount: number;
  /** The offset of the batch in the file. */
  readonly position: number;
  readonly length: number;
  /** The offset of the batch among one share's blocks. A column is one byte of every share. */
  readonly columnStart: number;
  /** The bytes that the batch adds to each share. Its padded length is `needed` times this. */
  readonly columns: number;
}

export function segmentsPerBatch(file: Segmentation): number {
  return Math.max(
    1,
    Math.min(MAX_BATCH_SEGMENTS, Math.round(TARGET_BATCH_BYTES / file.segmentSize)),
  );
}

export function batchCountOf(file: Segmentation): number {
  return Math.ceil(file.segmentCount / segmentsPerBatch(file));
}

export function batchAt(file: Segmentation, index: number): SegmentBatch {
  const firstSegment = index * segmentsPerBatch(file);
  const segmentCount = Math.min(segmentsPerBatch(file), file.segmentCount - firstSegment);
  const position = firstSegment * file.segmentSize;
  const length = Math.min(segmentCount * file.segmentSize, file.size - position);
  const columnStart = position / file.needed;
  const columns = Math.ceil(length / file.needed);
  return { firstSegment, segmentCount, position, length, columnStart, columns };
}

/** How many shares must be computed. The first `needed` are copies, and so are all at 1-of-N. */
export function parityShareCount({ needed, total }: Segmentation): number {
  return needed === 1 ? 0 : total - needed;
}

/**
 * The input of the erasure code: the same range of each of a segment's `needed` pieces. The range
 * starts at a column of the batch, and is `wantedWidth` long unless the segment ends first.
 */
export function piecesAt(
  file: Segmentation,
  ciphertext: Uint8Array,
  column: number,
  wantedWidth: number,
): { readonly pieces: Uint8Array[]; readonly width: number } {
  const within = column % file.blockBytes;
  const segmentAt = (column - within) * file.needed;
  const blockBytes = Math.min(file.blockBytes, (ciphertext.length - segmentAt) / file.needed);
  const width = Math.min(wantedWidth, blockBytes - within);
  const pieces: Uint8Array[] = [];
  for (let at = segmentAt + within; pieces.length < file.needed; at += blockBytes) {
    pieces.push(ciphertext.subarray(at, at + width));
  }
  return { pieces, width };
}
