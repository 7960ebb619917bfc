import type { Waybill } from '../index.js';
import type { ReadTreeOptions } from './options.js';
import type { TreeEntry, WalkedEntry } from './results.js';

/** The entries of one stored directory. A file's cap is refused with `INVALID_ARGUMENT`. */
export function listDirectory(waybill: Waybill, cap: string, options?: Pick<ReadTreeOptions, 'signal'>): Promise<TreeEntry[]> {
  throw new Error("Trees are not built yet.");
}

/**
 * Every entry of a stored tree: the root first, and each directory before what is in it. A
 * directory that cannot be read has an `error`, and the walk goes on. A file's cap gives itself.
 */
export function walkTree(waybill: Waybill, cap: string, options?: ReadTreeOptions): AsyncIterable<WalkedEntry> {
  throw new Error("Trees are not built yet.");
}
