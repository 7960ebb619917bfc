/**
 * `waybill/tree`: stores and restores whole directories, in packs or as Tahoe-LAFS does.
 * Start with {@link putTree}.
 *
 * @packageDocumentation
 */
export { getTree } from './get-tree.js';
export { TREE_LIMITS } from './limits.js';
export type { GetTreeOptions, PutTreeOptions, ReadTreeOptions } from './options.js';
export { putTree } from './put-tree.js';
export type {
  GetTreeResult,
  PutTreeProgress,
  PutTreeResult,
  SkippedEntry,
  StoredEntry,
  TreeCounts,
  TreeEntry,
  TreeProgress,
  WalkedEntry,
} from './results.js';
export { findEntry, listDirectory, walkTree } from './walk-tree.js';
