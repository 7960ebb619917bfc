import type { Holder, Shortfall } from '../placement/layout.js';
import type { Problem } from './events.js';

/** Where an upload stands: a projection of its events, kept for listing. */
export interface UploadSummary {
  /** Null until the source has been read. */
  readonly size: number | null;
  readonly storageIndex: string | null;
  /** Of the complete shares that servers confirmed. */
  readonly happiness: number;
  readonly holders: readonly Holder[];
  /** Share bytes that servers have confirmed, and that the plan comes to. */
  readonly storedBytes: number;
  readonly plannedBytes: number;
  /** When the first lease that this upload took or renewed runs out, where any does. */
  readonly leaseExpiresAt: number | null;
  /** Holders that failed to renew their leases. */
  readonly unrenewed: readonly string[];
  /** Servers that could not be reached to give a reservation back. */
  readonly unreleased: readonly string[];
  /** Of a successful upload: the servers that could not be used. Absent if there were none. */
  readonly missed?: readonly ServerLine[];
  /** Why it failed, paused or was cancelled. */
  readonly error: UploadProblem | null;
}

/** Why an upload did not succeed. */
export interface UploadProblem extends Problem {
  /** The rest is there when the servers were the cause. */
  readonly reason?: Shortfall;
  readonly happiness?: number;
  readonly happy?: number;
  readonly homeless?: readonly number[];
  readonly servers?: readonly ServerLine[];
}

/** What became of one server. */
export interface ServerLine {
  readonly server: string;
  readonly condition: 'ok' | 'full' | 'read-only' | 'draining' | 'timed-out' | 'slow' | 'error';
  /** The complete shares that it has. */
  readonly shares: readonly number[];
  /** May quote the server, so it is untrusted text. */
  readonly message?: string;
}
