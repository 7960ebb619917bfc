import type { Upload } from '../orchestrator/queue/upload-handle.js';

/** How to open a vault. */
export interface OpenVaultOptions {
  /** The recovery key. It is needed only the first time that a home opens the vault. */
  readonly key?: string;
  /** Makes this home the writer. From then on the former writer can change nothing. */
  readonly takeOver?: boolean;
  /**
   * With `takeOver`: goes on without a quorum, from the newest head in reach, and makes this home's
   * servers the quorum. Use it only when the other servers are lost for good. Changes that only they
   * had are lost.
   */
  readonly force?: boolean;
  /**
   * Lets reads go on when too few servers answer to be sure that they are up to date, and is told
   * why each time. Without it, such a read rejects with `NO_QUORUM`.
   */
  readonly onIncomplete?: (warning: string) => void;
}

/** How to store one object. */
export interface VaultPutOptions {
  /** Rejects the call with `ABORTED` or `PAUSED`. An upload of the object's own keeps its progress. */
  readonly signal?: AbortSignal;
  /** Rejects with `ALREADY_EXISTS` if the name is taken at the moment of the commit. */
  readonly ifAbsent?: boolean;
  /** The rest apply to an object above 4 MiB, which has an upload of its own. */
  readonly label?: string;
  readonly verify?: boolean;
  readonly segmentSize?: number;
  /** Is given that upload, to follow its progress. */
  readonly onUpload?: (upload: Upload) => void;
}

/** How to collect. */
export interface GcOptions {
  /** What a name has reached within this time is kept. The default is 24 hours. */
  readonly graceMs?: number;
  /** Only says what would be freed. A home that is not the writer can do that too. */
  readonly dryRun?: boolean;
  readonly signal?: AbortSignal;
}
