import type { FileSelection, Health } from '../api/health.js';
import type { Waybill } from '../api/waybill.js';
import { toBase32 } from '../format/base32.js';
import { formatCap } from '../format/cap.js';
import type { FileHealth, FileOutcome, LeaseStatus } from '../health/results.js';
import { DamageRecords } from '../journal/damage-records.js';
import type { Journal } from '../journal/journal.js';
import {
  HealthSessionImpl,
  parseVerifyCap,
  type HealthSession,
  type RepairOptions,
  type SweepOptions,
} from '../runtime/health-session.js';
import { runtimeOf } from '../runtime/runtime.js';
import { Sweep } from './sweep.js';
import { CHECK_TASK, RENEW_TASK, REPAIR_TASK, type MaintenanceTask } from './tasks.js';

/** What needs the code of vaults and trees is loaded when it is first used. */
export function openHealth(waybill: Waybill): Health {
  const runtime = runtimeOf(waybill);
  const inSession = async <Result>(
    options: RepairOptions,
    work: (session: HealthSession) => Promise<Result>,
  ): Promise<Result> => {
    const session = new HealthSessionImpl(runtime, options);
    try {
      return await work(session);
    } finally {
      await session.close();
    }
  };

  return {
    check: (cap, options = {}) => inSession(options, (session) => session.check(cap)),
    repair: (cap, options = {}) => inSession(options, (session) => session.repair(cap)),
    renew: (cap, options = {}) => inSession(options, (session) => session.renew(cap)),
    session: (options = {}) => new HealthSessionImpl(runtime, options),

    checkFiles: (files, options = {}) => sweepFiles(waybill, CHECK_TASK, files, options),
    repairFiles: (files, options = {}) => sweepFiles(waybill, REPAIR_TASK, files, options),
    renewFiles: (files, options = {}) => sweepFiles(waybill, RENEW_TASK, files, options),
    checkAll: (options = {}) => sweepFiles(waybill, CHECK_TASK, 'all', options),
    repairAll: (options = {}) => sweepFiles(waybill, REPAIR_TASK, 'all', options),
    renewAll: (options = {}) => sweepFiles(waybill, RENEW_TASK, 'all', options),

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
    async leaseOf(storageIndex) {
      const journal = await runtime.journal();
      return (await journal.findFile(storageIndex))?.lease ?? null;
    },
    async checkRemoval(server, options = {}) {
      const { judgeRemoval } = await import('./removal.js');
      const sweep = new Sweep(runtime, options);
      try {
        return await judgeRemoval(waybill, sweep, server);
      } finally {
        await sweep.session.close();
      }
    },
  };
}

async function* sweepFiles<Result extends FileHealth>(
  waybill: Waybill,
  task: MaintenanceTask<Result>,
  selection: FileSelection,
  options: SweepOptions & RepairOptions,
): AsyncGenerator<FileOutcome<Result>, void> {
  const loaded = await import('./sweep-files.js');
  yield* loaded.sweepFiles(waybill, task, selection, options);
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
