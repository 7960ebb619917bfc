import type { Holder, Shortfall } from '../placement/layout.js';
import type { Problem } from './events.js';

/** An upload's current status, derived from its events and stored for listings. */
export interface UploadSummary {
  /** Null until the source has been read. */
  readonly size: number | null;
  readonly storageIndex: string | null;
  /** The happiness of the complete shares that servers have confirmed. */
  readonly happiness: number;
  readonly holders: readonly Holder[];
  /**
   * Share bytes that servers have confirmed. `plannedBytes` is the total once the plan is complete.
   */
  readonly storedBytes: number;
  readonly plannedBytes: number;
  /** When the earliest lease that this upload took or renewed expires. Null if none does. */
  readonly leaseExpiresAt: number | null;
  /** Holders that failed to renew their leases. */
  readonly unrenewed: readonly string[];
  /** Servers that still have a reservation, because they could not be reached to release it. */
  readonly unreleased: readonly string[];
  /** After a success, the servers that could not be used. Absent if there were none. */
  readonly missed?: readonly ServerLine[];
  /** Why it failed, paused or was cancelled. */
  readonly error: UploadProblem | null;
}

/** Why an upload did not succeed. */
export interface UploadProblem extends Problem {
  /** This and the following fields are present only if the servers were the cause. */
  readonly reason?: Shortfall;
  readonly happiness?: number;
  readonly happy?: number;
  readonly homeless?: readonly number[];
  readonly servers?: readonly ServerLine[];
}

/** The condition of one server in an upload. */
export interface ServerLine {
  readonly server: string;
  readonly condition: 'ok' | 'full' | 'read-only' | 'draining' | 'timed-out' | 'slow' | 'error';
  /** The complete shares that it has. */
  readonly shares: readonly number[];
  /** May quote the server, so it is untrusted text. */
  readonly message?: string;
}
