import type { JsonObject } from '../base/json.js';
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
  /** The caller's own data, if the put had any. */
  readonly attributes?: JsonObject;
}

/** Stands for all names that start with `name`, which ends in the delimiter. */
export interface VaultPrefix {
  readonly name: string;
  readonly type: 'prefix';
}

/** An object that has a name, or had one and is not collected yet. */
export interface VaultVersion extends VaultObject {
  /** Whether it ended with the deletion of its name. */
  readonly deleted: boolean;
  /** Whether it ended because another object took its name. */
  readonly replaced: boolean;
  /** When either happened. */
  readonly endedAt: number | null;
  /** Whether a salvage could not restore it, and so has hidden it. */
  readonly lost: boolean;
}

/** An object that `undelete` was asked for. */
export interface UndeletedObject extends VaultObject {
  /** `reverted`: it replaced a later object. `present`: the name needed no change. */
  readonly action: 'undeleted' | 'reverted' | 'present';
}

/** What a salvage did, or with `dryRun` would do. */
export interface SalvageResult {
  /** The names that the vault has afterwards. */
  readonly keptNames: readonly string[];
  /** Those whose data cannot be restored. They are hidden, and a later salvage tries them again. */
  readonly lostNames: readonly string[];
  /** The kept trees that have lost some of their files. */
  readonly damagedNames: readonly string[];
  /** How many histories it joined. */
  readonly histories: number;
  /** Whether a part of the catalogue was unreadable. The names that only it had are in no list. */
  readonly catalogueIncomplete: boolean;
  /** The servers that did not answer. */
  readonly missedServers: readonly string[];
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
  /** What a versioned bucket has only hidden. It is billed until a lifecycle rule removes it. */
  readonly hiddenBytes: number;
  /** How many packs `repack` has rewritten. They are freed after the grace period. */
  readonly repackedPacks: number;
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
   * `delete`: a share's deletion was asked for. `deleted`: the server's answer. `failure`: work that
   * no caller waited for has failed.
   */
  readonly type: 'head' | 'ballot' | 'condemn' | 'delete' | 'deleted' | 'failure';
  /** The file that it is about. */
  readonly storageIndex?: string;
  readonly server?: string;
  readonly message: string;
}
