import { forAudience, nameStep } from '../../base/audience.js';
import { pluralize } from '../../base/format-text.js';
import type { Run } from '../../postmortem/run/run.js';
import type { Step } from '../state.js';
import { ageOf, idsOf, maintainStep, thenMaintain } from './advice.js';
import { countFiles, type Evidence } from './evidence.js';
import type { HealthProblem } from './health-report.js';
import { scrubPeriodOf } from './server-problems.js';

/** The verdict rests on these steps. */
const OBSERVING_STEPS: readonly Step[] = ['check', 'scrub'];

/** A check that is spread over several runs may take so many times `unknownAfter`. */
const CHECK_PATIENCE_FACTOR = 5;

const NOT_BACKUPS = ['maintain', 'get', 'ls', 'check', 'repair', 'renew', 'gc', 'rm', 'undelete'];

/** Why there is no evidence yet of some files or vaults. */
export function lackOfEvidence({ state, files, groups, vaults }: Evidence): string | undefined {
  if (state.ranAt === null) return 'Maintenance has never run in this home.';
  if (state.lastCheck === null) return 'Maintenance has not yet checked every file.';
  const unchecked = files - countFiles(groups);
  if (unchecked > 0) return `Maintenance has not yet checked ${pluralize(unchecked, 'file')}.`;
  const vault = vaults.find(({ name }) => state.vaults.every((one) => one.name !== name));
  return vault && `Maintenance has not yet seen the vault "${vault.name}".`;
}

/** Whether maintenance still runs, and keeps up. */
export function upkeepProblems(evidence: Evidence): HealthProblem[] {
  const { state, settings, now } = evidence;
  const patienceMs = Math.max(settings.unknownAfterMs, 2 * state.everyMs);
  if (state.ranAt !== null && Math.abs(now - state.ranAt) > patienceMs) {
    const message = `Maintenance has not run for ${ageOf(state.ranAt, now)}.`;
    const nextStep = `Run ${maintainStep()}, and see that it runs every day.`;
    return [{ level: 'unknown', message, nextStep }];
  }
  const failures = state.failures.map(({ step, message }): HealthProblem => ({
    level: OBSERVING_STEPS.includes(step) ? 'unknown' : 'warning',
    message: `Maintenance failed to ${step}. ${message}`,
    nextStep: thenMaintain('Mend what that names.'),
  }));
  return [...failures, ...backlog(evidence, patienceMs)];
}

/** What failed runs say. A backup that failed is a warning, since what it was to store is not safe. */
export function runProblems({ troubles, state }: Evidence): HealthProblem[] {
  const failed = troubles.filter(
    ({ kind, outcome }) =>
      !NOT_BACKUPS.includes(kind) && (outcome === 'failed' || outcome === 'interrupted'),
  );
  const latest = failed.at(-1);
  const unread = troubles.findLast((run) => run.updatedAt > (state.ranAt ?? 0) && hasUnread(run));
  const problems: HealthProblem[] = [];
  if (unread) {
    const verify = nameStep('repair --all --verify', 'health.repairAll() with "verify"');
    const message = `A server listed shares that it then failed to give, in the run ${unread.id}.`;
    problems.push({ level: 'degraded', message, nextStep: thenMaintain(`Run ${verify}.`) });
  }
  if (latest) {
    const { id, kind, label, outcome } = latest;
    const fate = outcome === 'failed' ? 'failed' : 'was interrupted';
    const message = `The run "${`${kind} ${label}`.trim()}" ${fate}, and has not been made up for.`;
    const nextStep = `See why with ${nameStep(`status ${id}`, `runs.find('${id}')`)}.`;
    problems.push({ level: 'warning', message, nextStep });
  }
  return problems;
}

function hasUnread({ error, servers }: Run): boolean {
  const problems = servers.flatMap((tally) => tally.problems);
  return (
    error?.code === 'UNRECOVERABLE' && problems.some(({ condition }) => condition === 'unreadable')
  );
}

/** Maintenance runs, but its time is too short for the check or for the scrub. */
function backlog(evidence: Evidence, patienceMs: number): HealthProblem[] {
  const { state, view, now } = evidence;
  const more = forAudience({ command: 'a longer --max-time', program: 'a larger "maxTimeMs"' });
  const nextStep = `Run ${maintainStep()} more often, or with ${more}.`;
  const checkedAt = state.lastCheck?.startedAt ?? now;
  if (now - checkedAt > CHECK_PATIENCE_FACTOR * patienceMs) {
    const message = `Maintenance last checked every file ${ageOf(checkedAt, now)} ago.`;
    return [{ level: 'unknown', message, nextStep }];
  }
  const overdue = view.servers.filter((server) => {
    const readAt = server.probed?.scrub?.oldestReadAt ?? now;
    return !server.absence && now - readAt > scrubPeriodOf(evidence, server) + patienceMs;
  });
  if (overdue.length === 0) return [];
  const message = `Shares on ${idsOf(overdue)} are overdue for being read back.`;
  return [{ level: 'unknown', message, nextStep }];
}
