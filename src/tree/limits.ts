import { DIRECTORY_LIMITS } from '../format/directory.js';

/** How large a tree can be. `ReadTreeOptions` can change `entries` and `bytes`. */
export const TREE_LIMITS = {
  /** Levels of directories below the root. */
  depth: 256,
  /** Files, directories and links, each counted as often as it appears. */
  entries: 10_000_000,
  /** The content of all files. */
  bytes: 2 ** 46,
  /** The stored size of a directory and of those above it, which are in memory together. */
  directoryBytes: DIRECTORY_LIMITS.bytes,
} as const;
