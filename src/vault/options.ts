import type { JsonObject } from '../base/json.js';
import type { Upload } from '../orchestrator/queue/upload-handle.js';
import type { VaultObject } from './results.js';

/** How to open a vault. */
export interface OpenVaultOptions {
  /** The recovery key. It is needed only the first time that a home opens the vault. */
  readonly key?: string;
  /** Makes this home the writer. From then on the former writer can change nothing. */
  readonly takeOver?: boolean;
  /**
   * With `takeOver`: goes on without a quorum, from the newest head in reach, and makes this home's
   * servers the quorum. If the others come back with later changes, `salvage` joins the two histories.
   */
  readonly force?: boolean;
  /**
   * Lets reads go on when they may be incomplete, and is told why each time. Without it, such a read
   * rejects: with `NO_QUORUM` if too few servers answer, with `VAULT_FORKED` if the vault has two
   * histories, and with `UNRECOVERABLE` if a part of its catalogue is lost.
   */
  readonly onIncomplete?: (warning: string) => void;
  /** Makes a read-only home accept servers that have gone back behind a head that it has read. */
  readonly acceptRollback?: boolean;
  /** Refuses every change through this handle, with `READ_ONLY`. */
  readonly readOnly?: boolean;
  /**
   * Shows the vault as it was at this time, in milliseconds since the epoch, and is read-only. Reads
   * reject with `COLLECTED` if a collection has dropped any of that.
   */
  readonly at?: number;
}

/** When a name may change. They are judged at the moment of the commit. */
export interface NameConditions {
  /** Rejects with `ALREADY_EXISTS` if the name is taken. */
  readonly ifAbsent?: boolean;
  /**
   * Rejects with `CONDITION_FAILED` unless this is true of what the name stands for. It may be called
   * several times, and must change nothing.
   */
  readonly onlyIf?: (current: VaultObject | null) => boolean;
}

/** How to delete a name. */
export interface VaultDeleteOptions extends Pick<NameConditions, 'onlyIf'> {
  readonly signal?: AbortSignal;
}

/** How to copy an object. */
export interface VaultCopyOptions extends NameConditions {
  /** In place of the source's. */
  readonly attributes?: JsonObject;
  readonly signal?: AbortSignal;
}

/** Where a listing starts. */
export interface VaultListOptions {
  /** Only names that sort beyond this one. */
  readonly after?: string;
}

/** The same, and what it folds. */
export interface VaultBrowseOptions extends VaultListOptions {
  /** By default `/`. An empty one folds nothing. */
  readonly delimiter?: string;
}

/** Which version to bring back. */
export interface UndeleteOptions {
  /** The one of this time, even if the name has another now. By default, the last of a deleted name. */
  readonly at?: number;
  readonly signal?: AbortSignal;
}

/** How to salvage. */
export interface SalvageOptions {
  /** Only says what would be kept, and writes nothing. */
  readonly dryRun?: boolean;
  readonly signal?: AbortSignal;
}

/** How to store one object. */
export interface VaultPutOptions extends NameConditions {
  /** Rejects the call with `ABORTED` or `PAUSED`. An upload of the object's own keeps its progress. */
  readonly signal?: AbortSignal;
  /**
   * Your own data, kept with the name: up to 8 KiB as JSON. A function is called once the content has
   * been read, so it can give a digest of it.
   */
  readonly attributes?: JsonObject | (() => JsonObject | Promise<JsonObject>);
  /** The rest apply to an object above 4 MiB, which has an upload of its own. */
  readonly label?: string;
  readonly verify?: boolean;
  readonly segmentSize?: number;
  /** Is given that upload, to follow its progress. */
  readonly onUpload?: (upload: Upload) => void;
}

/** How to collect. */
export interface GcOptions {
  /** What a name has reached within this time is kept. The default is the config's, or 24 hours. */
  readonly graceMs?: number;
  /** Also rewrites the packs that are more than a third dead. Their members get new caps. */
  readonly repack?: boolean;
  /** Only says what would be freed. A home that is not the writer can do that too. */
  readonly dryRun?: boolean;
  readonly signal?: AbortSignal;
}
