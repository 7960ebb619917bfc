import type { Json } from '../../base/json.js';
import type { Problem } from '../../machine/events.js';

/** Stands for every file and vault, in a run's `repaired`. */
export const EVERYTHING = '*';

/** How a run ended, as its caller saw it. */
export type RunEnding = 'ok' | 'degraded' | 'failed' | 'interrupted';

/** A run as the journal has it. */
export interface RunRecord {
  readonly id: string;
  readonly kind: string;
  readonly label: string;
  /** The tag of the process that recorded it. */
  readonly process: string;
  readonly startedAt: number;
  readonly updatedAt: number;
  /** Null while it runs, and for good if its process was killed. */
  readonly outcome: RunEnding | null;
  readonly hidden: boolean;
  readonly summary: RunSummary;
  /** What a run of `putTree` records besides. It has the tree's cap. */
  readonly tree: Json;
}

export interface StoredRun extends RunRecord {
  /** Counts runs in the order in which they began. */
  readonly number: number;
  readonly pruned: boolean;
}

/** What a run did, and what it found of each server. It outlives pruning. */
export interface RunSummary {
  /** The error that its caller got. */
  readonly error: Problem | null;
  /** What it set out to do, where its kind and label do not say. */
  readonly activity: string | null;
  /** What came of it, in its caller's terms. */
  readonly effect: string | null;
  /** How its caller tries again. */
  readonly retry: string | null;
  /** What its caller must do about a degraded outcome that is not the servers' fault. */
  readonly nextStep: string | null;
  /** It left, or found, something that a repair would mend. */
  readonly needsRepair: boolean;
  /** The vaults that it changed. */
  readonly vaults: readonly string[];
  /** The vaults that it repaired in full. `*` stands for every file and vault. */
  readonly repaired: readonly string[];
  readonly commits: number;
  readonly uploads: UploadCounts;
  /** The least that any of its uploads reached, if servers were missed. */
  readonly weakest: Redundancy | null;
  readonly servers: readonly ServerTally[];
  /** How many entries of its audit were lost, because the journal did not take them. */
  readonly unrecorded: number;
}

/** What became of a run's uploads. */
export interface UploadCounts {
  readonly begun: number;
  /** Those for a vault's objects count only once they have a name. */
  readonly stored: number;
  /** How many of `stored` and `unnamed` have fewer servers than they could. */
  readonly degraded: number;
  /** The servers have them, but no name was committed for them. */
  readonly unnamed: number;
  /** Those that failed, or paused for want of servers. */
  readonly failed: number;
}

/** How well a file is spread. */
export interface Redundancy {
  readonly happiness: number;
  /** The happiness that the whole grid would give. */
  readonly possible: number;
  readonly needed: number;
}

/** One server in one run. It counts the requests of uploads too. */
export interface ServerTally {
  readonly server: string;
  readonly requests: number;
  readonly failures: number;
  /** Some request to it succeeded. */
  readonly wasReached: boolean;
  readonly bytesSent: number;
  readonly bytesRead: number;
  /** At most one of each condition. */
  readonly problems: readonly ServerProblem[];
}

/** All the failures of one kind on one server. */
export interface ServerProblem {
  /** `silent` is a time-out, and `unreadable` a share that the server could not give. */
  readonly condition: 'unreachable' | 'silent' | 'refusing' | 'full' | 'slow' | 'unreadable';
  /** That of the first. It may quote the server, so it is untrusted text. */
  readonly message: string;
  /** 0 if no request failed, as when a server only said that it had no room. */
  readonly count: number;
  readonly from: number;
  readonly to: number;
  /** The server had not recovered when it was last asked. */
  readonly isOpen: boolean;
  /** An upload failed, or fell short, without this server. */
  readonly didHarm: boolean;
}
