import type { PutTreeProgress, SkippedEntry, StoredEntry, TreeProgress } from './results.js';

/** What to store of a directory, and who watches. A callback that throws harms nothing. */
export interface PutTreeOptions {
  /** Patterns as in `.gitignore`, matched against paths inside the directory. */
  readonly exclude?: readonly string[];
  /** An unchanged file is confirmed with the servers again after this long, by default 7 days. */
  readonly confirmAfterMs?: number;
  /**
   * Put files of up to 4 MiB, and directories, into packs. That is many times faster for small
   * files, but Tahoe-LAFS cannot open such a tree.
   */
  readonly pack?: boolean;
  /** Read and check every share that the run relies on, and store again what is bad. */
  readonly verify?: boolean;
  /** Store a directory that was a mount point at the last run and is now bare, and warn of none. */
  readonly allowEmpty?: boolean;
  /** Pauses the uploads, and rejects with `ABORTED` once they have stopped. */
  readonly signal?: AbortSignal;
  /** Hears of each file, link and directory once it is stored. The root comes last. */
  readonly onEntry?: (entry: StoredEntry) => void;
  /** Hears of each entry that could not be stored. */
  readonly onSkip?: (entry: SkippedEntry) => void;
  readonly onProgress?: (progress: PutTreeProgress) => void;
}

/** How much of a stored tree to accept. A larger one is refused before anything is done. */
export interface ReadTreeOptions {
  /** By default `TREE_LIMITS.entries`. */
  readonly maxEntries?: number;
  /** By default `TREE_LIMITS.bytes`. */
  readonly maxBytes?: number;
  /** Rejects the call with `ABORTED`. */
  readonly signal?: AbortSignal;
}

/** The same, and who watches a restore. A callback that throws harms nothing. */
export interface GetTreeOptions extends ReadTreeOptions {
  /** Hears of each entry that could not be restored. */
  readonly onSkip?: (entry: SkippedEntry) => void;
  readonly onProgress?: (progress: TreeProgress) => void;
}
