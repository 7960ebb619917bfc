import { hasCode } from '../errors.js';
import type { VerifyCap } from '../format/cap.js';
import { isAmong } from '../journal/damage-records.js';
import type { RepairRequest, RepairRun } from '../orchestrator/repair-job.js';
import type { Journal } from '../journal/journal.js';
import type { Placement, PlacementPolicy } from '../placement/layout.js';
import { literalHealth } from './assess.js';
import { RepairState } from './repair-state.js';
import type { GridClient } from './grid-client.js';
import type { CorruptCopy, FileHealth, RepairResult } from './results.js';

/** One run finishes an earlier repair, one meets corruption, and one mends it. */
const MAX_RUNS = 3;

/** What carries repairs out. */
export interface Repairer {
  readonly journal: Journal;
  readonly policy: PlacementPolicy;
  /** It pauses the run when the signal aborts. */
  run(request: RepairRequest, signal: AbortSignal): Promise<RepairRun>;
  cancel(id: string): Promise<unknown>;
}

export interface RepairOptions {
  readonly verify: boolean;
  /** Begin no run that would do nothing, so that sweeps do not fill the journal. */
  readonly skipIfNoGain: boolean;
}

export function literalRepair(): RepairResult {
  return resultOf(literalHealth(), [], []);
}

/** Looks at a file, runs the state machine, and surveys again, and repeats that while it finds new damage. */
export async function repairFile(
  client: GridClient,
  repairer: Repairer,
  cap: VerifyCap,
  { verify, skipIfNoGain }: RepairOptions,
): Promise<RepairResult> {
  const file = new RepairState(client, repairer.journal, cap, verify);
  await file.refresh();
  const before = file.health;
  const surveys: FileHealth[] = [];
  const runs: RepairRun[] = [];

  let isDue = before.recoverable && (!skipIfNoGain || (await file.mayGain(repairer.policy)));
  for (let count = 0; isDue && count < MAX_RUNS; count++) {
    const run = await runOnce(file, repairer, cap, client.signal);
    client.signal.throwIfAborted();
    if (run) runs.push(run);
    if (!run || run.error?.code === 'UNRECOVERABLE') file.enableFullVerify();
    else if (!run.resumed && ranToEnd(run)) await file.markHandled();
    await file.refresh();
    surveys.push(file.health);
    const hasNews = !run || (ranToEnd(run) && (run.resumed || file.hasNewDamage));
    isDue = hasNews && file.health.recoverable && (await file.mayGain(repairer.policy));
  }

  const last = runs.at(-1);
  if (last?.paused && isLostForGood(file.health)) {
    await repairer.cancel(last.id);
    runs.splice(-1, 1, { ...last, paused: false, error: null });
  }
  return resultOf(before, surveys, runs);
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
): RepairResult {
  const after = surveys.at(-1) ?? before;
  const last = runs.at(-1);
  const removed = removedCopies([before, ...surveys], after);
  const isNew = (copy: Placement): boolean =>
    isAmong(removed, copy) || (answered(before, copy) && !isAmong(copiesOf(before), copy));
  return {
    ...after,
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
