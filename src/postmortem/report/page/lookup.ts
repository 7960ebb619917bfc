import type { Track } from '../report-data.js';

/** Binary search: the last index whose key is at most the limit, or -1. The keys must ascend. */
export function lastAtMost(
  length: number,
  keyAt: (place: number) => number,
  limit: number,
): number {
  let [low, high] = [-1, length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (keyAt(middle) <= limit) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The value that holds after an event. */
export function valueAt<Value>(track: Track<Value>, index: number): Value | undefined {
  return track[lastAtMost(track.length, (place) => track[place]?.[0] ?? 0, index)]?.[1];
}

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}
