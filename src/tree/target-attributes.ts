import type { TreeEntry } from './results.js';

export type FileAttributes = Pick<TreeEntry, 'mode' | 'mtimeMs'>;

/** Owners are not restored, so setuid and setgid would give away the rights of who restores. */
export const FILE_BITS = 0o1777;

/** A file that will get a mode of its own is private until then. */
export function creationMode(mode: number | null): number {
  return mode === null ? 0o666 : 0o600;
}

/**
 * A time as `utimes` takes it. Node cuts a time down to the microsecond, so adding half of one makes
 * that a rounding. Node takes a negative number for "now", but not a negative number in a string.
 */
export function secondsOf(timeMs: number): string {
  return String(timeMs / 1000 + Math.sign(timeMs) * 0.5e-6);
}
