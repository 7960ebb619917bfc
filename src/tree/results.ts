import type { ErrorCode } from '../errors.js';
import type { Owner } from '../output/file-attributes.js';

/** An entry of a stored directory. Its texts may come from anybody. */
export interface TreeEntry {
  /** As it was on disk. A byte that is not UTF-8 is shown as `%FF`. It is no safe path. */
  readonly name: string;
  /** `unknown` has a cap that Waybill cannot read. */
  readonly type: 'file' | 'directory' | 'symlink' | 'unknown';
  /** A secret. A link, a tiny file and an empty directory have a literal cap. */
  readonly cap: string;
  /** Of a file's content. */
  readonly size: number | null;
  readonly mtimeMs: number | null;
  /** The permission bits, such as `0o644`. */
  readonly mode: number | null;
  /** Null in a tree that has no owners, and often below a directory that is taken by its own cap. */
  readonly owner: Owner | null;
  /** Where a link points. */
  readonly target: string | null;
  /** Set if the file had several names. Those in the tree have the same value. */
  readonly hardLink: string | null;
  /** It was written to while it was stored, and may be torn. */
  readonly changedWhileRead: boolean;
}

/** An entry, and its place in a stored tree. */
export interface WalkedEntry extends TreeEntry {
  /** The names from the root down, joined by `/`. The root is `.`. */
  readonly path: string;
  /** Why a directory could not be listed, so that its entries are missing, or a type is unknown. */
  readonly error: { readonly code: ErrorCode; readonly message: string } | null;
}

/** An entry that `putTree` has stored, or found stored. */
export interface StoredEntry {
  /** Inside the tree, with `/` between names. The root is `.`. */
  readonly path: string;
  readonly type: 'file' | 'directory' | 'symlink';
  readonly cap: string;
  /**
   * `stored`: it was read in this run. `confirmed`: it is unchanged, and the servers have just
   * said that they have it. `unchanged`: an earlier run's word was taken for that.
   */
  readonly action: 'stored' | 'confirmed' | 'unchanged';
  /** Of its upload in this run, if it needed one. */
  readonly id: string | null;
  /** Null for what its cap holds whole, as is `confirmedAt`. */
  readonly happiness: number | null;
  readonly confirmedAt: number | null;
  /** Share bytes, in this run. */
  readonly bytesSent: number;
}

/** An entry that was not stored or not restored, with all that is below it. */
export interface SkippedEntry {
  readonly path: string;
  readonly code: ErrorCode;
  readonly message: string;
  /** True if a tree in a vault has kept the entry of the tree that it replaced. Otherwise absent. */
  readonly carried?: boolean | undefined;
}

/** What has been stored or restored. */
export interface TreeCounts {
  readonly files: number;
  /** The root is one of them. */
  readonly directories: number;
  readonly symlinks: number;
  /** The content of the files. */
  readonly bytes: number;
  readonly skippedCount: number;
}

/** How far a restore has got. */
export interface TreeProgress extends TreeCounts {
  readonly totalBytes: number;
}

/** How far `putTree` has got. It does not know the total, since it stores as it looks. */
export interface PutTreeProgress extends TreeCounts {
  /** How many of `files` were not read, because they had not changed. */
  readonly unchangedFiles: number;
  /** Share bytes, in this run. */
  readonly bytesSent: number;
}

/** How a run of `putTree` stands now. */
export interface LiveTreeProgress extends PutTreeProgress {
  /** `bytes`, and the part of each file under way that has been read and sent. It never falls. */
  readonly doneBytes: number;
  /** Null until the directory has been counted, which takes the option `withTotal`. */
  readonly totalFiles: number | null;
  readonly totalBytes: number | null;
  /** The servers that it waits for, while it gets nothing done. */
  readonly waitingFor: readonly string[];
}

/** Something that the target's file system would not do. The content was restored all the same. */
export interface RefusedAttribute {
  /** `link` is a hard link, which became a copy. */
  readonly attribute: 'mode' | 'time' | 'owner' | 'link';
  /** Of entries. */
  readonly count: number;
  readonly firstPath: string;
}

/** What a restore came to. It is whole only if `skippedCount` is 0. */
export interface GetTreeResult extends TreeCounts {
  /** The first 10,000. `onSkip` hears of all. */
  readonly skipped: readonly SkippedEntry[];
  /** How many of `files` were there already, and were verified. */
  readonly keptFiles: number;
  /** Their content, and the verified parts of files that an earlier restore had begun. */
  readonly keptBytes: number;
  readonly refused: readonly RefusedAttribute[];
  /** Files that were written to while they were stored (the first 10,000). They may be torn. */
  readonly changedWhileRead: readonly string[];
}

/** What a run leaves out of a tree, or would. */
export interface TreeOmissions {
  /** What could not be read: the first 10,000. `onSkip` hears of all. */
  readonly skipped: readonly SkippedEntry[];
  /** How many entries were excluded. A directory counts as one. */
  readonly excludedCount: number;
  /** Waybill's own home, journal and server folders, where they lie in the tree. */
  readonly leftOut: readonly string[];
  /** Sockets (the first 10,000). They have no content, so nothing is lost with them. */
  readonly sockets: readonly string[];
  /** Mount points whose content `oneFileSystem` left out (the first 10,000). */
  readonly otherFileSystems: readonly string[];
}

/** A file, link or directory that `putTree` would store. */
export interface PreviewedEntry {
  readonly path: string;
  readonly type: StoredEntry['type'];
  /** Of a file's content. */
  readonly size: number | null;
  /** It is a file that the last run stored, and that would not be read. */
  readonly unchanged: boolean;
}

/** What `putTree` would do. */
export interface TreePreview extends TreeCounts, TreeOmissions {
  readonly unchangedFiles: number;
  /** The content of the other files. */
  readonly bytesToRead: number;
}

/** A stored tree. It has all of the directory only if `skippedCount` is 0. */
export interface PutTreeResult extends PutTreeProgress, TreeOmissions {
  /** Names this run for `explainTreeRun`. */
  readonly runId: string;
  /** Restores the whole tree. It is a secret. */
  readonly cap: string;
  /** Of the root directory's upload in this run, if it needed one. */
  readonly id: string | null;
  /** The least of any file or directory. Null if the cap holds the whole tree. */
  readonly happiness: number | null;
  /** The oldest confirmation, on this grid, that was relied on. Null if all are from this run. */
  readonly confirmedAt: number | null;
  /** The root (`.`) or inner mount points that had entries at the last run, and are empty or unmounted. */
  readonly goneEmpty: readonly string[];
  /** How many of the skipped entries keep their earlier copy. The other counts include those copies. */
  readonly carriedCount: number;
  /** The mount points of `goneEmpty` that keep their earlier copy. Only a tree in a vault has any. */
  readonly carriedMounts: readonly string[];
  /** The servers that could not be reached or used. */
  readonly missedServers: readonly string[];
  /** The servers that failed to renew a lease. The next run tries again. */
  readonly unrenewed: readonly string[];
  /** Files that were stored, but written to meanwhile (the first 10,000). They may be torn. */
  readonly changedWhileRead: readonly string[];
}

/** How some content came to be on the grid. */
export type StoreResult = Omit<StoredEntry, 'path' | 'type'>;
