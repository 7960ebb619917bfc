import type { Readable } from 'node:stream';
import type { FileHealth, HeadHealth, RenewalResult, RepairResult } from '../health/results.js';
import type { PutSource } from '../orchestrator/put-request.js';
import type { HealthOptions, RepairOptions } from '../runtime/health-session.js';
import type { GetOptions } from '../runtime/read-content.js';
import type { PutTreeOptions } from '../tree/index.js';
import type { TreeEntry } from '../tree/results.js';
import type {
  GcOptions,
  SalvageOptions,
  UndeleteOptions,
  VaultBrowseOptions,
  VaultCopyOptions,
  VaultDeleteOptions,
  VaultListOptions,
  VaultPutOptions,
} from './options.js';
import type {
  GcResult,
  SalvageResult,
  UndeletedObject,
  VaultFileOutcome,
  VaultLogEntry,
  VaultObject,
  VaultPrefix,
  VaultPutResult,
  VaultStatus,
  VaultTreeResult,
  VaultVersion,
} from './results.js';

/**
 * A set of named objects on the grid. A name is UTF-8, of up to 1,024 bytes. The vault stays open
 * until its Waybill closes.
 *
 * A change resolves once it is durable, and every later read in any process then sees it. A change
 * that rejects may still have taken effect, unless its code is `COLLECTED`.
 */
export interface Vault {
  readonly name: string;

  /** Stores a source under a name. An object that has the name already is replaced in one step. */
  put(name: string, source: PutSource, options?: VaultPutOptions): Promise<VaultPutResult>;
  /** Stores a directory as a packed tree. Restore it by passing its cap to `getTree`. */
  putTree(name: string, directory: string, options?: PutTreeOptions): Promise<VaultTreeResult>;
  /** Removes a name. It resolves to false if there was none. `gc` frees the space. */
  delete(name: string, options?: VaultDeleteOptions): Promise<boolean>;
  /** Gives an object a second name, and sends no data. A copy onto itself changes its attributes. */
  copy(source: string, name: string, options?: VaultCopyOptions): Promise<VaultObject>;
  /** Brings back an object that has lost its name, until `gc` has collected it. */
  undelete(name: string, options?: UndeleteOptions): Promise<UndeletedObject>;
  /** Brings back all that a prefix had at a time. Names that were added since then stay. */
  undeleteAll(
    prefix: string,
    options: UndeleteOptions & { readonly at: number },
  ): AsyncIterable<UndeletedObject>;

  /** What a name stands for. Null means that it is certainly absent. */
  stat(name: string): Promise<VaultObject | null>;
  /**
   * The same for `NAME` or `NAME/PATH`, where the path is inside a tree. A path that the tree lacks
   * rejects with `NOT_FOUND`.
   */
  find(
    path: string,
    options?: { readonly signal?: AbortSignal },
  ): Promise<VaultObject | TreeEntry | null>;
  /** The objects whose names start with a prefix, in the order of their names' UTF-8 bytes. */
  list(prefix?: string, options?: VaultListOptions): AsyncIterable<VaultObject>;
  /** The same, but names that have the delimiter after the prefix are folded into one entry. */
  browse(prefix?: string, options?: VaultBrowseOptions): AsyncIterable<VaultObject | VaultPrefix>;
  /** The same with what is deleted, replaced or lost. The versions of a name come newest first. */
  versions(prefix?: string): AsyncIterable<VaultVersion>;
  /** Restores a file, as `Waybill.get` does. It rejects with `NOT_FOUND` if there is no such name. */
  get(name: string, path: string, options?: GetOptions): Promise<{ bytes: number }>;
  /** A file's content as a stream. Each byte is verified before it is given. */
  getStream(name: string, options?: GetOptions): Readable;

  /** Deletes the files that no name has reached for the grace period. */
  gc(options?: GcOptions): Promise<GcResult>;
  /**
   * Makes the vault whole again from every head and catalogue in reach, on this home's servers and
   * with this home as its writer. It deletes no share.
   */
  salvage(options?: SalvageOptions): Promise<SalvageResult>;
  /** Whether this home is the writer, and this handle may write. */
  isWritable(): Promise<boolean>;
  /** Reads the whole catalogue, but no object. */
  status(): Promise<VaultStatus>;
  /** This home's record of the heads that it wrote and the shares that it deleted, oldest first. */
  log(): AsyncIterable<VaultLogEntry>;

  /** `Waybill.health.checkFiles` for this vault: its head, its catalogue, and what its names need. */
  check(options?: HealthOptions): AsyncIterable<VaultFileOutcome<FileHealth>>;
  /** No repair is begun where there is nothing to gain, so this does not replace `renew`. */
  repair(options?: RepairOptions): AsyncIterable<VaultFileOutcome<RepairResult>>;
  renew(options?: HealthOptions): AsyncIterable<VaultFileOutcome<RenewalResult>>;
  /** Reads the head from every server. */
  checkHead(): Promise<HeadHealth>;
  /** Writes the head to every server. In the writer's home, those servers become the quorum. */
  repairHead(): Promise<HeadHealth>;
  renewHead(): Promise<HeadHealth>;
  /**
   * Makes the journal know the vault's present files, and forget its deleted ones. Every check,
   * repair and renewal of the vault does this too.
   */
  updateJournal(options?: { readonly signal?: AbortSignal }): Promise<void>;
}
