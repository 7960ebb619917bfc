import type { ErrorCode } from '../errors.js';
import type { TrimmedCopy } from '../journal/trim-records.js';
import type { Holder, Placement, Shortfall } from '../placement/layout.js';
import type { SharePart } from '../transfer/download/corrupt-share-error.js';

/** A server that did not do what it was asked. */
export interface ServerFailure {
  readonly server: string;
  /** May quote the server, so it is untrusted text. */
  readonly message: string;
}

/** A share on a server whose bytes the cap does not vouch for. */
export interface CorruptCopy extends Placement {
  /** The first part that was found at fault. */
  readonly part: SharePart;
}

/** How safe a file is, on the word of its servers. */
export interface FileHealth {
  /** Null for a file that its cap holds whole. It is healthy, and every count below is 0. */
  readonly storageIndex: string | null;
  /** All `total` shares are present, happiness reaches `happy`, and the placement rules are met. */
  readonly healthy: boolean;
  /** `needed` distinct shares can be reached, those on draining servers included. */
  readonly recoverable: boolean;
  /** Every share was read and checked. Otherwise a listed share is taken as good. */
  readonly verified: boolean;
  /** Draining servers do not count. */
  readonly happiness: number;
  /** The configured `happy`, or `total` if that is less. */
  readonly happy: number;
  readonly needed: number;
  readonly total: number;
  /** How many servers can be lost, whichever they are. -1 if the file is unrecoverable. */
  readonly tolerableLosses: number;
  /** Which of happiness and the placement rules is missed. */
  readonly shortfall: Shortfall | null;
  /** The servers that have good shares. */
  readonly holdings: readonly (Holder & { readonly draining: boolean })[];
  /** The shares of which there is no good copy, or only one on a draining server. */
  readonly missing: readonly number[];
  /** They count as absent. A file can be healthy in spite of them. */
  readonly corrupt: readonly CorruptCopy[];
  /** Shares that a server lists but fails to give. They count as absent. */
  readonly unreadable: readonly (Placement & ServerFailure)[];
  /** Servers that did not say what they hold. */
  readonly unreachable: readonly ServerFailure[];
  /** The verdict in a sentence or a few, for a person. */
  readonly message: string;
}

/** What a repair with `trim` did about surplus copies. */
export interface TrimResult {
  /** The good copies that were deleted, or that are no longer renewed. */
  readonly trimmed: readonly TrimmedCopy[];
  readonly freedBytes: number;
  /** What a versioned bucket has only hidden, if anything. */
  readonly hiddenBytes?: number;
  /** What is no longer renewed, on servers that cannot delete, such as Tahoe-LAFS. */
  readonly releasedBytes: number;
  /** Why surplus copies remain. It may quote a server, so it is untrusted text. */
  readonly trimProblem: string | null;
}

/** The health of a file after a repair, asked of its servers afresh, and what the repair did. */
export interface RepairResult extends FileHealth, TrimResult {
  /** For `status`, the log and replay. Null if no repair was begun. */
  readonly id: string | null;
  /** Share bytes that this call sent. */
  readonly bytesSent: number;
  /** The good copies that were not there before. */
  readonly placed: readonly Placement[];
  /** The corrupt copies that were found, and are gone. Those that remain are in `corrupt`. */
  readonly removed: readonly CorruptCopy[];
  readonly before: FileHealth;
  /** It stopped with its progress kept. The same repair again, or `resume`, goes on with it. */
  readonly paused: boolean;
  /** Why it could not make the file healthy. */
  readonly error: { readonly code: ErrorCode; readonly message: string } | null;
}

/** What came of renewing a file's leases, with the health that its servers reported meanwhile. */
export interface RenewalResult extends FileHealth {
  /** The file is recoverable, and no server that lets shares expire failed. */
  readonly renewed: boolean;
  /** The servers that extended a lease. Folders and buckets have none. */
  readonly renewedOn: readonly string[];
  /** Servers that let shares expire, and refused or could not be asked. */
  readonly failed: readonly ServerFailure[];
  /** When the first lease runs out, as far as is known. Null if no holder lets shares expire. */
  readonly expiresAt: number | null;
}

/** A file that an upload or a repair has stored with this journal. */
export interface KnownFile {
  readonly storageIndex: string;
  readonly verifyCap: string;
  /** The source's path, or the label given to `put`. In a vault it is `VAULT:NAME`. */
  readonly label: string;
  /** The vault that needs the file. */
  readonly vault?: string;
  /** The names of that vault that need the file, if it cannot be recovered. */
  readonly lostNames?: readonly string[];
  /** Its path in the tree that is visited. Of a pack, the path of the first member that was met. */
  readonly path?: string;
  /** Set if it is a pack of that tree. */
  readonly pack?: true;
  /** The paths of that tree that are in the pack, if it cannot be recovered. */
  readonly lostPaths?: readonly string[];
}

/**
 * One file of many: its result, or the error that there was in place of one. A vault or a directory
 * whose files cannot be found has an error too, and may have an empty `storageIndex` and `verifyCap`.
 */
export type FileOutcome<Result> = KnownFile &
  (
    | { readonly result: Result; readonly error: null }
    | {
        readonly result: null;
        readonly error: { readonly code: ErrorCode; readonly message: string };
        /** Of a directory that cannot be listed, the result for its own file. */
        readonly directoryResult?: Result;
      }
  );

/** The state of a vault's head on its servers. */
export interface HeadHealth {
  /** Whether every server holds the newest head, and no damaged one. */
  readonly healthy: boolean;
  /** The servers of this home that are among those that make the quorum. */
  readonly members: readonly string[];
  /** What is wrong on each server where anything is. */
  readonly problems: readonly { readonly server: string; readonly message: string }[];
}

/** The head of one vault: its state, or the error that there was in place of one. */
export type HeadOutcome = { readonly vault: string } & (
  | { readonly result: HeadHealth; readonly error: null }
  | {
      readonly result: null;
      readonly error: { readonly code: ErrorCode; readonly message: string };
    }
);

/** The journal's record of leases. No server is asked. */
export interface LeaseStatus {
  /** How many files the journal knows. */
  readonly files: number;
  /** Null if no lease can run out. */
  readonly nextExpiryAt: number | null;
  /** How many files' last renewal failed on some server. */
  readonly unrenewedFiles: number;
  /** The first ten of them. */
  readonly unrenewed: readonly (KnownFile & {
    readonly servers: readonly string[];
    readonly expiresAt: number | null;
  })[];
}

/** Whether a server can go. It covers only the files that the journal knows. */
export interface RemovalVerdict {
  readonly server: string;
  /**
   * The servers have just confirmed that each file is healthy without this one, or has no share
   * on it. It is false if the journal knows no file, while an upload is running, and while a
   * vault's quorum counts the server.
   */
  readonly safe: boolean;
  /** How many files were checked. */
  readonly files: number;
  /** How many of them still need the server, or could not be checked. */
  readonly dependentFiles: number;
  /** The first ten of those. */
  readonly dependent: readonly KnownFile[];
  /** The verdict, its scope and the next step, for a person. */
  readonly message: string;
}
