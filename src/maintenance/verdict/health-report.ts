/**
 * - `safe`: every file survives as many losses as its share settings and the grid allow.
 * - `degraded`: everything can be restored, but something survives fewer losses than it could.
 * - `lost`: something cannot be restored.
 * - `unknown`: maintenance has not run lately, or too few servers answer to tell.
 */
export type HealthVerdict = 'safe' | 'degraded' | 'lost' | 'unknown';

/** Whether a home's data is safe, by all that its runs have found. Times are since the epoch. */
export interface HealthReport {
  readonly verdict: HealthVerdict;
  /** How many more servers can be lost, whichever they are. -1 if something cannot be restored now. */
  readonly tolerableLosses: number;
  /** That margin, in a sentence. */
  readonly message: string;
  /** What to do first. Null if there is nothing to do. */
  readonly nextStep: string | null;
  /** The worst first. Their number does not grow with that of the files. */
  readonly problems: readonly HealthProblem[];
  /** Stored files. A pack of small objects is one. */
  readonly files: number;
  readonly degradedFiles: number;
  /** Those that cannot be restored until a server that has just gone away is back. */
  readonly unreachableFiles: number;
  readonly lostFiles: number;
  /** The first 100 names that were lost with those: `VAULT:NAME`, or else the label of an upload. */
  readonly lostNames: readonly string[];
  /** When this report was made. */
  readonly time: number;
  /** When maintenance last ran. */
  readonly maintainedAt: number | null;
  /** When its last check of all files began. */
  readonly checkedAt: number | null;
  readonly servers: readonly ServerHealth[];
  readonly vaults: readonly VaultHealth[];
}

/** One thing that is wrong. */
export interface HealthProblem {
  /** The verdict that it leads to. A `warning` leaves the stored data safe. */
  readonly level: Exclude<HealthVerdict, 'safe'> | 'warning';
  /** It may quote a server, but has no control characters. */
  readonly message: string;
  /** Null if that of another problem covers it. */
  readonly nextStep: string | null;
}

/** One server, as the runs have found it. */
export interface ServerHealth {
  readonly id: string;
  readonly kind: string;
  /** It is `unknown` until a run has asked it. */
  readonly state: 'ok' | 'away' | 'full' | 'draining' | 'unknown';
  readonly awaySince: number | null;
  /** An estimate of the room that the shares of this home's files take there. */
  readonly storedBytes: number;
  /** As of the last maintenance. Null if it reports no limit. */
  readonly freeBytes: number | null;
  /** Null if its shares are never read back. */
  readonly scrubEveryMs: number | null;
  /** How much of what it holds was read back within that time, as of the last scrub. */
  readonly verifiedBytes: number;
  readonly lastVerifiedAt: number | null;
  /** When the share that has gone unread for longest was written or read. */
  readonly oldestReadAt: number | null;
}

/** One vault of the home. */
export interface VaultHealth {
  readonly name: string;
  readonly verdict: HealthVerdict;
  readonly tolerableLosses: number;
  readonly files: number;
  readonly degradedFiles: number;
  readonly lostFiles: number;
}
