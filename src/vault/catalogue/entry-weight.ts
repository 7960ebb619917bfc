import type { Entry, Head, TailEntry } from '../head/head.js';

/** An entry with long attributes counts once for each so many bytes. */
const BYTES_PER_ENTRY = 1024;

/** By entry and by tail. A tail's entries pass from head to head, so each is measured once. */
const weights = new WeakMap<object, number>();

/** How many entries of the usual size these are worth. */
export function weightOf(entries: readonly (Entry | TailEntry)[]): number {
  let total = 0;
  for (const entry of entries) {
    const weight = weights.get(entry) ?? Math.ceil(JSON.stringify(entry).length / BYTES_PER_ENTRY);
    weights.set(entry, weight);
    total += weight;
  }
  return total;
}

export function weightOfTail(head: Head | undefined): number {
  if (!head) return 0;
  const weight = weights.get(head.tail) ?? weightOf(head.tail);
  weights.set(head.tail, weight);
  return weight;
}
