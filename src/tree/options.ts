import type {
  LiveTreeProgress,
  PreviewedEntry,
  SkippedEntry,
  StoredEntry,
  TreeProgress,
} from './results.js';

/** Which entries of a directory to store, and which files to read. */
export interface TreeSourceOptions {
  /**
   * Patterns as in `.gitignore`, matched against paths inside the directory. A pattern may also start
   * with the directory's full path.
   */
  readonly exclude?: readonly string[];
  /** Of a directory that is marked by a `CACHEDIR.TAG` file, store only that file. */
  readonly excludeCaches?: boolean;
  /** Store a directory that is on another file system as an empty one. */
  readonly oneFileSystem?: boolean;
  /** Read every file, even if its size, times and inode are those of the last run. */
  readonly force?: boolean;
  /**
   * Put files of up to 4 MiB, and directories, into packs. That is many times faster for small
   * files, but Tahoe-LAFS cannot open such a tree.
   */
  readonly pack?: boolean;
  /** Hears of each entry that could not be stored. */
  readonly onSkip?: (entry: SkippedEntry) => void;
}

/** The same, and who watches a preview. A callback that throws harms nothing. */
export interface PreviewTreeOptions extends TreeSourceOptions {
  /** Rejects the call with `ABORTED`. */
  readonly signal?: AbortSignal;
  /** Hears of each entry in the order of the walk. The root comes first. */
  readonly onEntry?: (entry: PreviewedEntry) => void;
}

/** How to store a directory, and who watches. A callback that throws harms nothing. */
export interface PutTreeOptions extends TreeSourceOptions {
  /** The run's name in listings. By default it is the directory's path. */
  readonly label?: string;
  /** An unchanged file is confirmed with the servers again after this long, by default 7 days. */
  readonly confirmAfterMs?: number;
  /** Read and check every share that the run relies on, and store again what is bad. */
  readonly verify?: boolean;
  /** Store a directory that was a mount point at the last run and is now bare, and warn of none. */
  readonly allowEmpty?: boolean;
  /** Pauses the uploads, and rejects with `ABORTED` once they have stopped. */
  readonly signal?: AbortSignal;
  /** Hears of each file, link and directory once it is stored. The root comes last. */
  readonly onEntry?: (entry: StoredEntry) => void;
  readonly onProgress?: (progress: LiveTreeProgress) => void;
  /** Counts the directory beside the run, so that its progress gets a total. That is one more walk. */
  readonly withTotal?: boolean;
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
  /**
   * False ignores the stored owners, and with them the setuid and setgid bits of files. Use it for a
   * tree from another machine, or from somebody you do not trust.
   */
  readonly owners?: boolean;
  /** Hears of each entry that could not be restored. */
  readonly onSkip?: (entry: SkippedEntry) => void;
  readonly onProgress?: (progress: TreeProgress) => void;
}
