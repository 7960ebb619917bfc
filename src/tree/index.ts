/**
 * `waybill/tree`: stores and restores whole directories, in packs or as Tahoe-LAFS does.
 * Start with {@link putTree}.
 *
 * @packageDocumentation
 */
export type { Owner } from '../output/file-attributes.js';
export {
  explainTreeRun,
  type TreeRunExplanation,
  type TroubledUpload,
} from './runs/explain-run.js';
export { getTree } from './restore/get-tree.js';
export { TREE_LIMITS } from './limits.js';
export type {
  GetTreeOptions,
  PreviewTreeOptions,
  PutTreeOptions,
  ReadTreeOptions,
  TreeSourceOptions,
} from './options.js';
export { previewTree } from './store/preview-tree.js';
export { putTree } from './store/put-tree.js';
export type {
  GetTreeResult,
  LiveTreeProgress,
  PreviewedEntry,
  PutTreeProgress,
  PutTreeResult,
  RefusedAttribute,
  SkippedEntry,
  StoredEntry,
  TreeCounts,
  TreeEntry,
  TreeOmissions,
  TreePreview,
  TreeProgress,
  WalkedEntry,
} from './results.js';
export { listTreeRuns, type TreeRun } from './runs/run-records.js';
export { findEntry, listDirectory, walkTree } from './read/walk-tree.js';
export { walkTreeFiles, type TreeFile } from './read/tree-files.js';
