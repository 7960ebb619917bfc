import type {
  FileHealth,
  HeadHealth,
  KnownFile,
  RenewalResult,
  RepairResult,
} from '../health/results.js';
import type { HealthSessionImpl } from '../runtime/health-session.js';
import type { HeadUpkeep } from '../vault/head/head-upkeep.js';
import { rankByExpiry, rankByRisk } from './rank-files.js';
import type { JournalSource } from './sources/journal-source.js';
import type { FileWork, Sweep } from './sweep.js';

/** The order of the journal's files, and the work on each if ranking them has done a part of it. */
interface JournalPlan<Result> {
  readonly storageIndexes: readonly string[];
  readonly work?: FileWork<Result>;
}

/** What a sweep does to each file and to each vault's head. */
export interface MaintenanceTask<Result extends FileHealth> {
  /** Whether a vault in which it finds nothing wrong counts as checked. */
  readonly isCheck: boolean;
  readonly isRepair?: true;
  onFile(session: HealthSessionImpl, file: KnownFile): Promise<Result>;
  onHead(head: HeadUpkeep): Promise<HeadHealth>;
  planJournal(sweep: Sweep, source: JournalSource): Promise<JournalPlan<Result>>;
}

export const CHECK_TASK: MaintenanceTask<FileHealth> = {
  isCheck: true,
  onFile: (session, { verifyCap }) => session.check(verifyCap),
  onHead: (head) => head.check(),
  async planJournal(sweep, source) {
    const { session } = sweep;
    const ranking = await rankByRisk(sweep, source, session.depth);
    return {
      storageIndexes: ranking.storageIndexes,
      work: async (file) => ranking.healthOf(file) ?? session.check(file.verifyCap),
    };
  },
};

export const REPAIR_TASK: MaintenanceTask<RepairResult> = {
  isCheck: true,
  isRepair: true,
  // A tree may be another home's. Each of its files gets a run, which makes the journal know it.
  onFile: (session, { verifyCap, path }) =>
    session.repair(verifyCap, { skipIfNoGain: path === undefined }),
  onHead: (head) => head.repair(),
  async planJournal(sweep, source) {
    // A lost secret fails the run once, and not each of its files.
    sweep.runtime.services.secrets();
    const uploader = await sweep.runtime.uploader();
    const [{ storageIndexes }] = await Promise.all([
      rankByRisk(sweep, source, 'listing'),
      uploader.releaseReservations(sweep.signal),
    ]);
    return { storageIndexes };
  },
};

export const RENEW_TASK: MaintenanceTask<RenewalResult> = {
  isCheck: false,
  onFile: (session, { verifyCap }) => session.renew(verifyCap),
  onHead: (head) => head.renew(),
  async planJournal(sweep, source) {
    sweep.runtime.services.secrets();
    return { storageIndexes: await rankByExpiry(source) };
  },
};
