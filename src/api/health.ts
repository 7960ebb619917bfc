import { toBase32 } from '../format/base32.js';
import { formatCap } from '../format/cap.js';
import { renewFile } from '../health/renew.js';
import type {
  FileHealth,
  FileOutcome,
  LeaseStatus,
  RemovalVerdict,
  RenewalResult,
  RepairResult,
} from '../health/results.js';
import { DamageRecords } from '../journal/damage-records.js';
import type { Journal, Lease } from '../journal/journal.js';
import { UNFINISHED_STATES } from '../machine/events.js';
import { byExpiry, checkFiles, rankByRisk } from '../maintenance/rank-files.js';
import { judgeRemoval } from '../maintenance/removal.js';
import type { Sweep } from '../maintenance/sweep.js';
import {
  HealthSessionImpl,
  parseVerifyCap,
  type HealthOptions,
  type HealthSession,
  type RepairOptions,
  type SweepOptions,
} from '../runtime/health-session.js';
import type { Runtime } from '../runtime/runtime.js';
import { listUploads } from './listing.js';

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

  /** Checks every file that the journal knows, and gives the most endangered first. */
  checkAll(options?: SweepOptions): AsyncIterable<FileOutcome<FileHealth>>;
  /** Repairs them, the most endangered first. No repair is begun where there is nothing to gain. */
  repairAll(options?: SweepOptions & RepairOptions): AsyncIterable<FileOutcome<RepairResult>>;
  /** Renews them, the soonest to expire first. */
  renewAll(options?: HealthOptions): AsyncIterable<FileOutcome<RenewalResult>>;

  /** The cap that can check, repair and renew a file, but not read it. Null for a literal cap. */
  verifyCap(cap: string): string | null;
  /** Whether each file was unhealthy at the last check, repair, renewal or restore. No server is asked. */
  knownUnhealthy(caps: readonly string[]): Promise<boolean[]>;
  /** The next expiry, and the renewals that failed. */
  leases(): Promise<LeaseStatus>;
  /** One file's leases since their last renewal. Null if the journal does not know the file. */
  leaseOf(storageIndex: string): Promise<Lease | null>;
  /** Asks the servers whether the files that the journal knows can do without one of them. */
  checkRemoval(server: string, options?: SweepOptions): Promise<RemovalVerdict>;
}

export function openHealth(runtime: Runtime): Health {
  async function inSession<Result>(
    options: SweepOptions,
    work: (session: HealthSessionImpl) => Promise<Result>,
  ): Promise<Result> {
    const session = new HealthSessionImpl(runtime, options);
    try {
      return await work(session);
    } finally {
      await session.close();
    }
  }

  /** A caller that stops reading stops the work, and the repairs under way pause. */
  async function* inSweep<Outcome>(
    options: SweepOptions,
    work: (sweep: Sweep, session: HealthSessionImpl) => AsyncIterable<Outcome>,
  ): AsyncGenerator<Outcome, void> {
    const session = new HealthSessionImpl(runtime, options);
    try {
      const sweep = await session.sweep();
      if (session.depth !== 'content') await sweep.expectAll();
      yield* work(sweep, session);
    } finally {
      await session.close();
    }
  }

  return {
    check: (cap, options = {}) => inSession(options, (session) => session.check(cap)),
    repair: (cap, options = {}) => inSession(options, (session) => session.repair(cap)),
    renew: (cap, options = {}) => inSession(options, (session) => session.renew(cap)),
    session: (options = {}) => new HealthSessionImpl(runtime, options),

    checkAll: (options = {}) => inSweep(options, (sweep, { depth }) => checkFiles(sweep, depth)),
    repairAll: (options = {}) =>
      inSweep(options, async function* (sweep, session) {
        // A lost secret fails the run once, and not each of its files.
        runtime.services.secrets();
        const [files] = await Promise.all([
          rankByRisk(sweep, 'listing'),
          (await runtime.uploader()).releaseReservations(sweep.client.signal),
        ]);
        yield* sweep.over(files, (cap) => session.repairFile(cap, true));
      }),
    renewAll: (options = {}) =>
      inSweep(options, async function* (sweep, { depth }) {
        const owner = { secret: runtime.services.secrets().secret, journal: sweep.journal };
        yield* sweep.over(await byExpiry(sweep), (cap) =>
          renewFile(sweep.client, owner, cap, depth),
        );
      }),

    verifyCap(text) {
      const cap = parseVerifyCap(text);
      return cap ? formatCap(cap) : null;
    },
    async knownUnhealthy(caps) {
      const records = new DamageRecords(await runtime.journal());
      if (!(await records.hasUnhealthyFiles())) return caps.map(() => false);
      const indexes = caps.map((cap) => parseVerifyCap(cap)?.storageIndex ?? new Uint8Array());
      return records.areUnhealthy(indexes.map(toBase32));
    },
    leases: async () => leaseStatus(await runtime.journal()),
    leaseOf: async (storageIndex) =>
      (await (await runtime.journal()).findFile(storageIndex))?.lease ?? null,
    checkRemoval: (server, options = {}) =>
      inSession(options, async (session) => {
        // A verdict that lets the user remove a server must not rest on a share that is cut short.
        const depth = session.depth === 'content' ? 'content' : 'length';
        const uploadIsRunning = await isUploadRunning(runtime);
        return judgeRemoval(await session.sweep(), { server, depth, uploadIsRunning });
      }),
  };
}

async function isUploadRunning(runtime: Runtime): Promise<boolean> {
  for await (const { running } of listUploads(runtime, { states: UNFINISHED_STATES })) {
    if (running) return true;
  }
  return false;
}

async function leaseStatus(journal: Journal): Promise<LeaseStatus> {
  const outlook = await journal.leaseSummary();
  const unrenewed = outlook.unrenewed.map(({ lease, ...file }) => ({
    ...file,
    servers: lease.unrenewed,
    expiresAt: lease.expiresAt,
  }));
  return { ...outlook, unrenewed };
}
