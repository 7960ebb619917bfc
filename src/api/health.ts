import { WaybillError } from '../errors.js';
import type {
  FileHealth,
  FileOutcome,
  LeaseStatus,
  RemovalVerdict,
  RenewalResult,
  RepairResult,
} from '../health/results.js';
import type { Workings } from './workings.js';

/** How closely to look at a file. */
export interface HealthOptions {
  /** Read and check every byte of every share, and count a corrupt share as absent. */
  readonly verify?: boolean;
  /** Rejects the call with `ABORTED`. A repair that is under way pauses. */
  readonly signal?: AbortSignal;
}

/** The same, for every file that the journal knows. */
export interface SweepOptions extends HealthOptions {
  /** Counts the files that were looked at before the first result can be given. */
  readonly onProgress?: (progress: { readonly files: number; readonly totalFiles: number }) => void;
}

/**
 * Keeps stored files alive. Wherever a cap is taken, a verify cap will do. A directory's cap
 * stands for the directory's own file, not for what is in it. An unhealthy file is a result, and
 * not an error.
 */
export interface Health {
  /**
   * Asks every server what it holds of a file. It changes nothing, and needs no journal.
   *
   * @example
   * ```ts
   * const { healthy } = await waybill.health.check(cap, { verify: true });
   * if (!healthy) await waybill.health.repair(cap, { verify: true });
   * ```
   */
  check(cap: string, options?: HealthOptions): Promise<FileHealth>;
  /**
   * Rebuilds missing shares and spreads crowded ones, as far as the servers allow. It runs as an
   * upload does, with the same events, and the same call again goes on with an unfinished repair.
   */
  repair(cap: string, options?: HealthOptions): Promise<RepairResult>;
  /** Extends the leases of a file's shares, whoever uploaded them. */
  renew(cap: string, options?: Pick<HealthOptions, 'signal'>): Promise<RenewalResult>;

  /** Checks every file that the journal knows, and gives the most endangered first. */
  checkAll(options?: SweepOptions): AsyncIterable<FileOutcome<FileHealth>>;
  /** Repairs them, the most endangered first. No repair is begun where there is nothing to gain. */
  repairAll(options?: SweepOptions): AsyncIterable<FileOutcome<RepairResult>>;
  /** Renews them, the soonest to expire first. */
  renewAll(options?: Pick<HealthOptions, 'signal'>): AsyncIterable<FileOutcome<RenewalResult>>;

  /** The cap that can check, repair and renew a file, but not read it. Null for a literal cap. */
  verifyCap(cap: string): string | null;
  /** The next expiry, and the renewals that failed. */
  leases(): Promise<LeaseStatus>;
  /** Asks the servers whether the files that the journal knows can do without one of them. */
  checkRemoval(server: string, options?: SweepOptions): Promise<RemovalVerdict>;
}

export function openHealth(workings: Workings): Health {
  const pending = (): never => {
    workings.requireOpen();
    throw new WaybillError('UNSUPPORTED', 'Health checks are not built yet.');
  };
  return {
    ...{ check: pending, repair: pending, renew: pending, verifyCap: pending, leases: pending },
    ...{ checkAll: pending, repairAll: pending, renewAll: pending, checkRemoval: pending },
  };
}
