import type { Segmentation } from '../../format/segmentation.js';
import { PAGE_LEAVES } from './remote-merkle-tree.js';

/** Consecutive segments, whose blocks come from each share in one read. */
export interface SegmentRun {
  readonly first: number;
  readonly count: number;
}

/**
 * The ciphertext bytes in one run. Reads much below 1 MiB cost a Tahoe-LAFS server more per byte.
 */
const RUN_BYTES = 4 * 1024 * 1024;
const MAX_CONCURRENT_RUNS = 4;
const MAX_CONCURRENT_READS = 48;

/** The segments in a full run: a power of two, so that the run's hashes lie in one page. */
export function runLength(segmentBytes: number): number {
  const fitting = 2 ** Math.round(Math.log2(RUN_BYTES / segmentBytes));
  return Math.max(1, Math.min(fitting, PAGE_LEAVES));
}

/** Cuts the segments from `first` up to `end` into runs, at the multiples of `length`. */
export function* runsOver(first: number, end: number, length: number): Generator<SegmentRun> {
  for (let start = first; start < end;) {
    const count = Math.min(length - (start % length), end - start);
    yield { first: start, count };
    start += count;
  }
}

/** How many runs to read at once, within limits on both memory and open requests. */
export function runConcurrency({ segmentSize, needed }: Segmentation): number {
  const byMemory = Math.round((MAX_CONCURRENT_RUNS * RUN_BYTES) / segmentSize);
  const byRequests = Math.max(2, Math.floor(MAX_CONCURRENT_READS / needed));
  return Math.max(1, Math.min(MAX_CONCURRENT_RUNS, byMemory, byRequests));
}
