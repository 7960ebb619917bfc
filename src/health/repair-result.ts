import { isAmong } from '../journal/damage-records.js';
import type { RepairRun } from '../orchestrator/jobs/repair-job.js';
import type { Placement } from '../placement/layout.js';
import { literalHealth } from './assess.js';
import type { CorruptCopy, FileHealth, RepairResult, TrimResult } from './results.js';
import { NOT_TRIMMED } from './trim.js';

export function literalRepair(): RepairResult {
  return repairResultOf(literalHealth(), [], [], NOT_TRIMMED);
}

/** It was not paused, cancelled or stopped by a fault. */
export function ranToEnd({ error }: RepairRun): boolean {
  return error === null || error.code === 'UNHAPPY';
}

export function repairResultOf(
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
