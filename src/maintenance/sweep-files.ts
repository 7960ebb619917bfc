import * as z from 'zod/mini';
import type { FileSelection } from '../api/health.js';
import type { Waybill } from '../api/waybill.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { AMOUNT, TEXT, validate } from '../base/validate.js';
import { invariant } from '../errors.js';
import type { FileHealth, FileOutcome, KnownFile } from '../health/results.js';
import { canListInBulk, useBulkListings } from '../health/use-bulk-listings.js';
import { EVERYTHING } from '../journal/runs/run-record.js';
import type { RepairOptions, SweepOptions } from '../runtime/health-session.js';
import { runtimeOf } from '../runtime/runtime.js';
import type { FileSource, SourceFile } from './file-source.js';
import { MAX_LOST_NAMES, saveLostNames } from './lost-names.js';
import { withLossesNamed } from './name-losses.js';
import type { JournalSource } from './sources/journal-source.js';
import { TreeFileSource } from './sources/tree-source.js';
import type { VaultSource } from './sources/vault-source.js';
import { Sweep, type FileWork } from './sweep.js';
import type { MaintenanceTask } from './tasks.js';
import { findHomeFiles, visitVaults, type VaultVisit } from './vault-visit.js';

const SELECTION = z.union(
  [
    z.literal('all'),
    z.strictObject({ vault: TEXT }),
    z.strictObject({ tree: TEXT, maxEntries: z.optional(AMOUNT), maxBytes: z.optional(AMOUNT) }),
  ],
  '"all", or an object with "vault" or with "tree"',
);

/** Where a sweep's files come from, their order, and the work on each. */
interface SweepPlan<Result> {
  readonly source: FileSource;
  readonly files: Iterable<SourceFile> | AsyncIterable<SourceFile>;
  readonly work?: FileWork<Result> | undefined;
  /** The vaults and their directories that could not be read. They come last. */
  readonly unread?: readonly SourceFile[];
}

/**
 * Checks, repairs or renews a selection of files, and the heads of its vaults. A caller that stops
 * reading stops the work, and the repairs under way pause.
 */
export async function* sweepFiles<Result extends FileHealth>(
  waybill: Waybill,
  task: MaintenanceTask<Result>,
  selection: FileSelection,
  options: SweepOptions & RepairOptions,
): AsyncGenerator<FileOutcome<Result>, void> {
  validate('The selection of files', selection, SELECTION);
  const sweep = new Sweep(runtimeOf(waybill), options);
  let vaults: VaultVisit[] = [];
  let isWholeCheck = false;
  let areAllHealthy = true;
  const lost: KnownFile[] = [];
  try {
    vaults = await visitVaults(waybill, sweep, selection);
    for (const vault of vaults) {
      const outcome = await vault.tendHead((head) => task.onHead(head));
      callIgnoringErrors(() => options.onHead?.(outcome));
    }
    const plan = await planSweep(waybill, sweep, task, selection, vaults);
    const work = plan.work ?? ((file) => task.onFile(sweep.session, file));
    const outcomes = sweep.over(plan.files, work);
    const areLossesFirst = selection === 'all' && task.isCheck;
    const named = withLossesNamed(outcomes, plan.source, { areLossesFirst });
    for (const part of [named, sweep.over(plan.unread ?? [], work)]) {
      for await (const outcome of part) {
        for (const vault of vaults) vault.note(outcome);
        areAllHealthy &&= outcome.result?.healthy === true;
        if (outcome.lostNames && lost.length < MAX_LOST_NAMES) lost.push(outcome);
        yield outcome;
      }
    }
    isWholeCheck = task.isCheck;
    if (lost.length > 0) await saveLostNames(await sweep.runtime.journal(), lost);
    if (task.isRepair && areAllHealthy) noteRepaired(waybill, selection);
  } finally {
    await sweep.session.close();
    for (const vault of vaults) await vault.recordVerdict({ isWholeCheck });
  }
}

/** It makes up for the earlier runs that stored these files without a server. */
function noteRepaired(waybill: Waybill, selection: FileSelection): void {
  const { state } = runtimeOf(waybill).runs.current;
  if (selection === 'all') state.repaired.add(EVERYTHING);
  else if ('vault' in selection) state.repaired.add(selection.vault);
}

async function planSweep<Result extends FileHealth>(
  waybill: Waybill,
  sweep: Sweep,
  task: MaintenanceTask<Result>,
  selection: FileSelection,
  vaults: readonly VaultVisit[],
): Promise<SweepPlan<Result>> {
  if (selection === 'all') {
    const { source, unread } = await findHomeFiles(sweep, vaults);
    await listInBulk(sweep, source);
    const { storageIndexes, work } = await task.planJournal(sweep, source);
    return { source, files: source.inOrder(storageIndexes), work, unread };
  }
  if ('tree' in selection) {
    const { tree, ...limits } = selection;
    const source = new TreeFileSource(waybill, tree, { ...limits, signal: sweep.signal });
    return { source, files: source.files() };
  }
  const [vault] = vaults;
  invariant(vault, 'the selected vault to be visited');
  const source = await vault.findFiles();
  await listInBulk(sweep, source);
  return { source, files: source.files(), unread: source.unreadDirectories() };
}

async function listInBulk({ session }: Sweep, source: JournalSource | VaultSource): Promise<void> {
  if (session.depth === 'content' || !canListInBulk(session.client)) return;
  useBulkListings(session.client, await source.storageIndexes());
}
