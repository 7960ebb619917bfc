import { hasCode } from '../errors.js';
import { formatCap } from '../format/cap.js';
import { assess, literalHealth } from '../health/assess.js';
import { judgeRemoval } from '../health/removal.js';
import { literalRenewal, renewFile } from '../health/renew.js';
import { literalRepair, repairFile } from '../health/repair.js';
import type {
  FileHealth,
  FileOutcome,
  LeaseStatus,
  RemovalVerdict,
  RenewalResult,
  RepairResult,
} from '../health/results.js';
import { surveyFile } from '../health/survey.js';
import { byExpiry, checkFiles, rankByRisk } from '../health/rank-files.js';
import type { Journal, Lease } from '../journal/journal.js';
import { UNFINISHED_STATES } from '../machine/events.js';
import {
  inspecting,
  onFile,
  openSweep,
  storedFileOf,
  sweeping,
  type HealthOptions,
  type SweepOptions,
} from './health-inspection.js';
import { openRepairer } from './health-repairer.js';
import { listUploads } from './listing.js';
import type { Runtime } from './runtime.js';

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
  /** One file's leases since their last renewal. Null if the journal does not know the file. */
  leaseOf(storageIndex: string): Promise<Lease | null>;
  /** Asks the servers whether the files that the journal knows can do without one of them. */
  checkRemoval(server: string, options?: SweepOptions): Promise<RemovalVerdict>;
}

export function openHealth(workings: Runtime): Health {
  const secret = (): Uint8Array => workings.services.secrets().secret;
  return {
    check: (text, options = {}) =>
      onFile(workings, text, options, literalHealth, async (inspector, cap) =>
        assess(inspector.grid, cap, await surveyFile(inspector, cap, options.verify)),
      ),
    repair: (text, options = {}) =>
      onFile(workings, text, options, literalRepair, async (inspector, cap) => {
        const manner = { verify: options.verify ?? false, skipIfNoGain: false };
        return repairFile(inspector, await openRepairer(workings), cap, manner);
      }),
    renew: (text, options = {}) =>
      onFile(workings, text, options, literalRenewal, async (inspector, cap) =>
        renewFile(inspector, { secret: secret(), journal: await journalIfAny(workings) }, cap),
      ),

    checkAll: (options = {}) =>
      sweeping(workings, options, (sweep) => checkFiles(sweep, options.verify ?? false)),
    repairAll: (options = {}) =>
      sweeping(workings, options, async function* (sweep) {
        const repairer = await openRepairer(workings);
        const manner = { verify: options.verify ?? false, skipIfNoGain: true };
        const files = await rankByRisk(sweep, false);
        yield* sweep.over(files, (cap) => repairFile(sweep.inspector, repairer, cap, manner));
      }),
    renewAll: (options = {}) =>
      sweeping(workings, options, async function* (sweep) {
        const tenant = { secret: secret(), journal: sweep.journal };
        yield* sweep.over(await byExpiry(sweep), (cap) => renewFile(sweep.inspector, tenant, cap));
      }),

    verifyCap(text) {
      const cap = storedFileOf(text);
      return cap ? formatCap(cap) : null;
    },
    leases: async () => leaseStatus(await workings.journal()),
    leaseOf: async (storageIndex) =>
      (await (await workings.journal()).findFile(storageIndex))?.lease ?? null,
    checkRemoval: (server, options = {}) =>
      inspecting(workings, options, async (inspector) => {
        const uploadIsRunning = await isUploadRunning(workings);
        const question = { server, verify: options.verify ?? false, uploadIsRunning };
        return judgeRemoval(await openSweep(workings, inspector, options), question);
      }),
  };
}

/** Waybill can be opened with servers and secrets alone. */
function journalIfAny(workings: Runtime): Promise<Journal | undefined> {
  return workings.journal().catch((error: unknown) => {
    if (hasCode(error, 'INVALID_ARGUMENT')) return undefined;
    throw error;
  });
}

async function isUploadRunning(workings: Runtime): Promise<boolean> {
  for await (const { running } of listUploads(workings, { states: UNFINISHED_STATES })) {
    if (running) return true;
  }
  return false;
}

async function leaseStatus(journal: Journal): Promise<LeaseStatus> {
  const outlook = await journal.leaseOutlook();
  const unrenewed = outlook.unrenewed.map(({ lease, ...file }) => ({
    ...file,
    servers: lease.unrenewed,
    expiresAt: lease.expiresAt,
  }));
  return { ...outlook, unrenewed };
}
