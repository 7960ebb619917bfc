import type { Track } from '../report-data.js';

/** Binary search: the last index whose key is at most the limit, or -1. The keys must ascend. */
export function lastAtMost(
  length: number,
  keyAt: (position: number) => number,
  limit: number,
): number {
  let low = -1;
  let high = length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (keyAt(middle) <= limit) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The value that holds after an event. */
export function valueAt<Value>(track: Track<Value>, index: number): Value | undefined {
  return track[lastAtMost(track.length, (position) => track[position]?.[0] ?? 0, index)]?.[1];
}

export function clamp(value: number, min: number, max: number): number {
  return Math.max(min, Math.min(max, value));
}
