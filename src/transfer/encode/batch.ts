import type { Segmentation } from '../../format/segmentation.js';

const TARGET_BYTES = 2 ** 20;
/** Bounds the hashes that one job returns. */
const MAX_SEGMENTS = 1024;

/** Consecutive whole segments: the unit that is read, checked, cached and hashed. Plain data. */
export interface SegmentBatch {
  readonly firstSegment: number;
  readonly segmentCount: number;
  /** Where it lies in the file. */
  readonly position: number;
  readonly length: number;
  /** Where its blocks lie among the blocks of one share. Times `needed`, its padded length. */
  readonly columnStart: number;
  readonly columns: number;
}

export function segmentsPerBatch(file: Segmentation): number {
  return Math.max(1, Math.min(MAX_SEGMENTS, Math.round(TARGET_BYTES / file.segmentSize)));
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

/** How many shares need coding. The first `needed` never do, and with one needed all are alike. */
export function parityShareCount({ needed, total }: Segmentation): number {
  return needed === 1 ? 0 : total - needed;
}

/**
 * From a batch's padded ciphertext, the same range of each piece of one segment. It starts at a
 * column of the batch, and has the wanted width unless the segment ends first.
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
