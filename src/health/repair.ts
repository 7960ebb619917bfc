import { hasCode } from '../errors.js';
import type { VerifyCap } from '../format/cap.js';
import type { Journal } from '../journal/journal.js';
import type { Placement, PlacementPolicy } from '../placement/layout.js';
import { literalHealth } from './assess.js';
import { RepairState } from './repair-state.js';
import type { GridClient } from './grid-client.js';
import type { CorruptCopy, FileHealth, RepairResult } from './results.js';
import { isAmong } from './survey.js';

/** One to finish an earlier repair, one that meets corruption, and one that mends it. */
const MAX_RUNS = 3;

/** What the chart is asked to do. */
export interface RepairRequest {
  readonly cap: VerifyCap;
  readonly happy: number;
  readonly segmentSize: number;
  readonly corrupt: readonly Placement[];
  readonly unusable: readonly Placement[];
}

/** How one run of the chart ended. */
export interface RepairRun extends Pick<RepairResult, 'bytesSent' | 'paused' | 'error'> {
  readonly id: string;
  /** It went on with an earlier request, and not with this one. */
  readonly resumed: boolean;
}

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

/** Looks at a file, runs the chart, and looks again, for as long as that brings news. */
export async function repairFile(
  inspector: GridClient,
  repairer: Repairer,
  cap: VerifyCap,
  { verify, skipIfNoGain }: RepairOptions,
): Promise<RepairResult> {
  const file = new RepairState(inspector, repairer.journal, cap, verify);
  await file.refresh();
  const before = file.health;
  const looks: FileHealth[] = [];
  const runs: RepairRun[] = [];

  let isDue = before.recoverable && (!skipIfNoGain || (await file.mayGain(repairer.policy)));
  for (let count = 0; isDue && count < MAX_RUNS; count++) {
    const run = await runOnce(file, repairer, cap, inspector.signal);
    inspector.signal.throwIfAborted();
    if (run) runs.push(run);
    if (!run || run.error?.code === 'UNRECOVERABLE') file.enableFullVerify();
    else if (!run.resumed && ranItsCourse(run)) await file.markHandled();
    await file.refresh();
    looks.push(file.health);
    const hasNews = !run || (ranItsCourse(run) && (run.resumed || file.hasNewDamage));
    isDue = hasNews && file.health.recoverable && (await file.mayGain(repairer.policy));
  }

  const last = runs.at(-1);
  if (last?.paused && isLostForGood(file.health)) {
    await repairer.cancel(last.id);
    runs.splice(-1, 1, { ...last, paused: false, error: null });
  }
  return resultOf(before, looks, runs);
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
function ranItsCourse({ error }: RepairRun): boolean {
  return error === null || error.code === 'UNHAPPY';
}

/** Waiting cannot help, so the room that a paused repair has reserved is of no use. */
function isLostForGood({ recoverable, unreachable, unreadable }: FileHealth): boolean {
  return !recoverable && unreachable.length + unreadable.length === 0;
}

function resultOf(
  before: FileHealth,
  looks: readonly FileHealth[],
  runs: readonly RepairRun[],
): RepairResult {
  const after = looks.at(-1) ?? before;
  const last = runs.at(-1);
  const removed = removedCopies([before, ...looks], after);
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

function removedCopies(looks: readonly FileHealth[], after: FileHealth): CorruptCopy[] {
  const remaining = [...after.corrupt, ...after.unreadable];
  return looks
    .flatMap(({ corrupt }) => corrupt)
    .filter((copy, index, all) => !isAmong(all.slice(0, index), copy))
    .filter((copy) => answered(after, copy) && !isAmong(remaining, copy));
}

/** On the state of the shares, the last look outranks the run. */
function errorOf(after: FileHealth, run: RepairRun | undefined): RepairResult['error'] {
  if (run?.paused) {
    const advice = 'The repair is paused with its progress kept. Repair again to go on.';
    return { code: 'PAUSED', message: `${after.message} ${advice}` };
  }
  if (!after.recoverable) {
    return { code: 'UNRECOVERABLE', message: `${after.message} Nothing could be repaired.` };
  }
  if (run && !ranItsCourse(run)) return run.error;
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
