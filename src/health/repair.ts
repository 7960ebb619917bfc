import { hasCode } from '../errors.js';
import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { exactGeometryOf } from '../format/geometry.js';
import { isAmong } from '../journal/damage-records.js';
import type { RepairRequest, RepairRun } from '../orchestrator/repair-job.js';
import type { Journal } from '../journal/journal.js';
import type { Placement, PlacementPolicy } from '../placement/layout.js';
import { literalHealth } from './assess.js';
import { RepairState } from './repair-state.js';
import type { GridClient } from './grid-client.js';
import type { CorruptCopy, FileHealth, RepairResult, TrimResult } from './results.js';
import { NOT_TRIMMED, Trimmer } from './trim.js';

/** One run finishes an earlier repair, one meets corruption, and one mends it. */
const MAX_RUNS = 3;

/** What carries repairs out. */
export interface Repairer {
  readonly journal: Journal;
  /** The home's secret, under which it takes leases. */
  readonly secret: Uint8Array;
  readonly policy: PlacementPolicy;
  /** It pauses the run when the signal aborts. */
  run(request: RepairRequest, signal: AbortSignal): Promise<RepairRun>;
  cancel(id: string): Promise<unknown>;
}

export interface RepairSettings {
  readonly verify: boolean;
  /** Begin no run that would do nothing, so that sweeps do not fill the journal. */
  readonly skipIfNoGain: boolean;
  readonly trim: boolean;
}

export function literalRepair(): RepairResult {
  return resultOf(literalHealth(), [], [], NOT_TRIMMED);
}

/** Looks at a file, runs the state machine, and surveys again, and repeats that while it finds new damage. */
export async function repairFile(
  client: GridClient,
  repairer: Repairer,
  cap: VerifyCap,
  { verify, skipIfNoGain, trim }: RepairSettings,
): Promise<RepairResult> {
  const file = new RepairState(client, repairer.journal, cap, verify);
  await file.refresh();
  // Every later survey follows a change or leads to one, so it must be fresh.
  client.bulk?.exclude(toBase32(cap.storageIndex));
  const before = file.health;
  const surveys: FileHealth[] = [];
  const runs: RepairRun[] = [];
  const survey = async (): Promise<void> => {
    await file.refresh();
    surveys.push(file.health);
  };
  const mend = async (isForced: boolean): Promise<void> => {
    let isDue = file.health.recoverable && (isForced || (await file.mayGain(repairer.policy)));
    for (let count = 0; isDue && count < MAX_RUNS; count++) {
      const run = await runOnce(file, repairer, cap, client.signal);
      client.signal.throwIfAborted();
      if (run) runs.push(run);
      if (!run || run.error?.code === 'UNRECOVERABLE') file.enableFullVerify();
      else if (!run.resumed && ranToEnd(run)) await file.markHandled();
      await survey();
      const hasNews = !run || (ranToEnd(run) && (run.resumed || file.hasNewDamage));
      isDue = hasNews && file.health.recoverable && (await file.mayGain(repairer.policy));
    }
  };
  await mend(!skipIfNoGain);

  let trimmed = NOT_TRIMMED;
  const trimmer = new Trimmer(client, repairer, cap);
  if (trim && runs.at(-1)?.error == null && (await trimmer.hasWork(file.survey))) {
    file.enableFullVerify();
    await survey();
    // A trim is recorded under the id of a run, so there must be one.
    await mend(runs.length === 0);
    const run = runs.at(-1);
    if (run?.error === null) {
      const { shareBytes } = exactGeometryOf({ ...cap, segmentSize: await file.segmentSize() });
      trimmed = await trimmer.trim(run.id, file.survey, shareBytes);
      await survey();
    }
  }

  const last = runs.at(-1);
  if (last?.paused && isLostForGood(file.health)) {
    await repairer.cancel(last.id);
    runs.splice(-1, 1, { ...last, paused: false, error: null });
  }
  return resultOf(before, surveys, runs, trimmed);
}

/** Undefined if not one share gives the file's geometry. */
async function runOnce(
  file: RepairState,
  repairer: Repairer,
  cap: VerifyCap,
  signal: AbortSignal,
): Promise<RepairRun | undefined> {
  const segmentSize = await file.segmentSize().catch((error: unknown) => {
    signal.throwIfAborted();
    if (!hasCode(error, 'UNRECOVERABLE')) throw error;
  });
  if (typeof segmentSize !== 'number') return undefined;
  return repairer.run({ cap, happy: file.health.happy, segmentSize, ...file.damage }, signal);
}

/** It was not paused, cancelled or stopped by a fault. */
function ranToEnd({ error }: RepairRun): boolean {
  return error === null || error.code === 'UNHAPPY';
}

/** Waiting cannot help, so the room that a paused repair has reserved is of no use. */
function isLostForGood({ recoverable, unreachable, unreadable }: FileHealth): boolean {
  return !recoverable && unreachable.length + unreadable.length === 0;
}

function resultOf(
  before: FileHealth,
  surveys: readonly FileHealth[],
  runs: readonly RepairRun[],
  trimmed: TrimResult,
): RepairResult {
  const after = surveys.at(-1) ?? before;
  const last = runs.at(-1);
  const removed = removedCopies([before, ...surveys], after);
  const isNew = (copy: Placement): boolean =>
    isAmong(removed, copy) || (answered(before, copy) && !isAmong(copiesOf(before), copy));
  return {
    ...after,
    ...trimmed,
    id: last?.id ?? null,
    bytesSent: runs.reduce((sum, run) => sum + run.bytesSent, 0),
    placed: copiesOf(after).filter(isNew),
    removed,
    before,
    paused: last?.paused ?? false,
    error: errorOf(after, last),
  };
}

function removedCopies(surveys: readonly FileHealth[], after: FileHealth): CorruptCopy[] {
  const remaining = [...after.corrupt, ...after.unreadable];
  return surveys
    .flatMap(({ corrupt }) => corrupt)
    .filter((copy, index, all) => !isAmong(all.slice(0, index), copy))
    .filter((copy) => answered(after, copy) && !isAmong(remaining, copy));
}

/** The last survey, and not the run's own result, decides whether the file is healthy. */
function errorOf(after: FileHealth, run: RepairRun | undefined): RepairResult['error'] {
  if (run?.paused) {
    const advice = 'The repair is paused with its progress kept. Repair again to go on.';
    return { code: 'PAUSED', message: `${after.message} ${advice}` };
  }
  if (!after.recoverable) {
    return { code: 'UNRECOVERABLE', message: `${after.message} Nothing could be repaired.` };
  }
  if (run && !ranToEnd(run)) return run.error;
  if (after.healthy) return null;
  const advice = 'Repair it again when more servers can take shares.';
  return { code: 'UNHAPPY', message: `${after.message} ${advice}` };
}

function copiesOf({ holdings }: FileHealth): Placement[] {
  return holdings.flatMap(({ id, shares }) => shares.map((share) => ({ server: id, share })));
}

function answered({ unreachable }: FileHealth, copy: Placement): boolean {
  return !unreachable.some(({ server }) => server === copy.server);
}
