import type { FileOutcome } from '../health/results.js';
import type { PutTreeResult } from '../tree/index.js';

/** What a name stands for. */
export interface VaultObject {
  readonly name: string;
  readonly type: 'file' | 'tree';
  /** In bytes. Of a tree, the content of its files. */
  readonly size: number;
  /** When it got the name, in milliseconds since the epoch. */
  readonly time: number;
  /** Reads it without the vault, until it is collected. It is a secret. */
  readonly cap: string;
}

/** An object that is stored and named. */
export interface VaultPutResult extends VaultObject {
  /** The upload that holds it, or null if its cap does. */
  readonly id: string | null;
  readonly happiness: number | null;
  /** Share bytes. It is 0 for an object that went into a pack. */
  readonly bytesSent: number;
  /** The servers that its upload could not use. */
  readonly missedServers: readonly string[];
}

/** A tree that is stored and named. */
export interface VaultTreeResult extends PutTreeResult {
  readonly name: string;
}

/** What a collection did, or with `dryRun` would do. Sizes are of shares, on all servers together. */
export interface GcResult {
  readonly freedBytes: number;
  /** What is no longer renewed, on servers that cannot delete, such as Tahoe-LAFS. */
  readonly releasedBytes: number;
  /** What waits for the grace period, for a put that is under way, or for a server that is away. */
  readonly pendingBytes: number;
  /** How many files and packs it collected. */
  readonly files: number;
  /** The servers that were away. A later collection deletes what they hold. */
  readonly missedServers: readonly string[];
}

/** A vault at a glance. */
export interface VaultStatus {
  readonly name: string;
  /** Whether this home is the writer. */
  readonly writable: boolean;
  readonly objects: number;
  /** The size of the objects. */
  readonly bytes: number;
  /**
   * The size of the objects that were deleted or replaced, and that `gc` has yet to collect. It
   * includes what they share with other objects, which stays.
   */
  readonly deletedBytes: number;
  /** This home's last check or repair of the whole vault. */
  readonly lastCheck: { readonly time: number; readonly healthy: boolean } | null;
}

/** A file, pack or part of the catalogue that a check, repair or renewal has visited. */
export type VaultFileOutcome<Result> = FileOutcome<Result> & {
  /** The names that need the file, if it cannot be recovered. */
  readonly lostNames?: readonly string[];
};

/** One line of a home's record of what it did to a vault. */
export interface VaultLogEntry {
  readonly time: number;
  /**
   * `head` and `ballot`: a record was written. `condemn`: a file was given up for good.
   * `delete`: a share's deletion was asked for. `deleted`: the server's answer.
   */
  readonly type: 'head' | 'ballot' | 'condemn' | 'delete' | 'deleted';
  /** The file that it is about. */
  readonly storageIndex?: string;
  readonly server?: string;
  readonly message: string;
}
