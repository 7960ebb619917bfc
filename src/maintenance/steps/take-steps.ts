import { problemOf } from '../file-source.js';
import { STEPS, type Step } from '../state.js';
import { checkFiles } from './check-files.js';
import { collectVaults } from './collect-vaults.js';
import { pruneHistory } from './prune-history.js';
import { renewLeases } from './renew-leases.js';
import { repairFiles } from './repair-files.js';
import type { Round } from './round.js';
import { scrubShares } from './scrub-shares.js';
import { trimFiles } from './trim-files.js';

const WORK: Record<Step, (round: Round) => Promise<void>> = {
  check: checkFiles,
  repair: repairFiles,
  renew: renewLeases,
  scrub: scrubShares,
  trim: trimFiles,
  collect: collectVaults,
  prune: pruneHistory,
};

/**
 * Takes each step, beginning where the last maintenance stopped. Each step finds its work in the
 * journal. One that has had a whole maintenance to itself goes last in the next, so it starves no other.
 */
export async function takeSteps(round: Round): Promise<void> {
  const { state } = round;
  const start = round.isDryRun ? 0 : STEPS.indexOf(state.nextStep);
  const steps = [...STEPS.slice(start), ...STEPS.slice(0, start)];
  // The check may find work for the steps that have come before it.
  if (start > 0) steps.push(...STEPS.slice(start));
  for (const [index, step] of steps.entries()) {
    state.nextStep = (index === 0 ? steps[1] : step) ?? step;
    if (index > 0 && round.isOutOfTime) round.wasCutShort = true;
    await round.save();
    if (!round.wasCutShort) await takeStep(round, step);
    if (round.wasCutShort) return;
  }
  state.nextStep = 'check';
}

/** One step's failure does not stop the others. */
async function takeStep(round: Round, step: Step): Promise<void> {
  round.begin(step);
  try {
    await WORK[step](round);
  } catch (thrown) {
    round.signal.throwIfAborted();
    round.noteFailure(step, problemOf(thrown).message);
  }
}
