import type {
  FileHealth,
  FileOutcome,
  LeaseStatus,
  RemovalVerdict,
  RenewalResult,
  RepairResult,
} from '../health/results.js';
import type { Lease } from '../journal/journal.js';
import type {
  HealthOptions,
  HealthSession,
  RepairOptions,
  SweepOptions,
} from '../runtime/health-session.js';

/** Which files to look after: all that this home knows, those of a vault, or those of a tree. */
export type FileSelection =
  | 'all'
  | { readonly vault: string }
  | { readonly tree: string; readonly maxEntries?: number; readonly maxBytes?: number };

/**
 * Keeps stored files alive. Wherever a cap is taken, a verify cap will do. A directory's cap
 * stands for the directory's own file, not for what is in it. An unhealthy file is a result, and
 * not an error.
 */
export interface Health {
  /**
   * Asks every server what it holds of a file. It changes nothing on the servers. It records what
   * it finds in the journal if it can, and works without one.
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
  repair(cap: string, options?: RepairOptions): Promise<RepairResult>;
  /** Extends the leases of a file's shares, whoever uploaded them. */
  renew(cap: string, options?: HealthOptions): Promise<RenewalResult>;
  /** Opens a session for many calls of those three. Close it afterwards. */
  session(options?: RepairOptions): HealthSession;

  /**
   * Checks many files, and the head of each vault among them. An outcome names the objects or the
   * paths that a lost file takes with it. With `all`, the most endangered come first.
   *
   * @example
   * ```ts
   * for await (const { label, result } of waybill.health.checkFiles({ vault: 'photos' })) {
   *   if (!result?.healthy) console.log(label);
   * }
   * ```
   */
  checkFiles(files: FileSelection, options?: SweepOptions): AsyncIterable<FileOutcome<FileHealth>>;
  /** Repairs them and the heads. Except in a tree, a file that has nothing to gain is left alone. */
  repairFiles(
    files: FileSelection,
    options?: SweepOptions & RepairOptions,
  ): AsyncIterable<FileOutcome<RepairResult>>;
  /** Renews them and the heads. With `all`, the soonest to expire come first. */
  renewFiles(
    files: FileSelection,
    options?: SweepOptions,
  ): AsyncIterable<FileOutcome<RenewalResult>>;

  /** `checkFiles` for every file that the journal knows, and every vault of this home. */
  checkAll(options?: SweepOptions): AsyncIterable<FileOutcome<FileHealth>>;
  /** The same for `repairFiles`. */
  repairAll(options?: SweepOptions & RepairOptions): AsyncIterable<FileOutcome<RepairResult>>;
  /** The same for `renewFiles`. */
  renewAll(options?: HealthOptions): AsyncIterable<FileOutcome<RenewalResult>>;

  /** The cap that can check, repair and renew a file, but not read it. Null for a literal cap. */
  verifyCap(cap: string): string | null;
  /** Whether each file was unhealthy at the last check, repair, renewal or restore. No server is asked. */
  knownUnhealthy(caps: readonly string[]): Promise<boolean[]>;
  /** The next expiry, and the renewals that failed. */
  leases(): Promise<LeaseStatus>;
  /** One file's leases since their last renewal. Null if the journal does not know the file. */
  leaseOf(storageIndex: string): Promise<Lease | null>;
  /** Asks the servers whether this home's files and vaults can do without one of them. */
  checkRemoval(server: string, options?: SweepOptions): Promise<RemovalVerdict>;
}
