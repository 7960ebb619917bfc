import { forAudience, nameStep } from '../../base/audience.js';
import { pluralize } from '../../base/format-text.js';
import { idsOf, maintainStep, thenMaintain } from './advice.js';
import { countFiles, groupsIn, type Evidence } from './evidence.js';
import type { HealthProblem } from './health-report.js';
import { isLostForGood } from './judge-layout.js';
import { fullServers } from './server-problems.js';

const RESTIC_FILE = /[:/](data|index|snapshots)\/[0-9a-f]{64}$/;

/** What is wrong with the files: one problem for each kind, however many they are. */
export function fileProblems(evidence: Evidence): HealthProblem[] {
  return [lost, unreachable, degraded, unanswered, expired].flatMap((find) => find(evidence));
}

function lost({ groups, view, lostNames }: Evidence): HealthProblem[] {
  const all = groupsIn(groups, 'lost');
  if (all.length === 0) return [];
  const subject = `${pluralize(countFiles(all), 'file')} cannot be restored`;
  if (!all.every(({ layout }) => isLostForGood(view, layout))) {
    const nextStep = thenMaintain(`Bring ${idsOf(view.away)} back.`);
    return [{ level: 'lost', message: `${subject} without ${idsOf(view.away)}.`, nextStep }];
  }
  const remove = nameStep('rm', 'vault.delete()');
  const forget = forAudience({
    command: '"waybill maintain --forget-lost"',
    program: 'maintain() with "forgetLost"',
  });
  const ofRestic =
    `restic takes what it has stored to be there. Remove the lost names with ${remove}, run ` +
    '"restic repair index" (before restic 0.16, "rebuild-index"), and back up again with --force. ' +
    `"restic check" names the snapshots that stay damaged. Then run ${maintainStep()}.`;
  const ofOthers =
    `Store what was lost again from its source, and run ${maintainStep()}. If there is no source, give ` +
    `it up: with ${remove} in a vault, and with ${forget} outside one.`;
  const nextStep = lostNames.some((name) => RESTIC_FILE.test(name)) ? ofRestic : ofOthers;
  return [{ level: 'lost', message: `${subject}: too few good shares are left.`, nextStep }];
}

function unreachable({ groups, view }: Evidence): HealthProblem[] {
  const count = countFiles(groups, 'unreachable');
  if (count === 0) return [];
  const servers = idsOf(view.away);
  return [
    {
      level: 'unknown',
      message: `${pluralize(count, 'file')} cannot be checked or restored without ${servers}.`,
      nextStep: thenMaintain(`Bring ${servers} back.`),
    },
  ];
}

function degraded(evidence: Evidence): HealthProblem[] {
  const count = countFiles(evidence.groups, 'degraded');
  if (count === 0) return [];
  const rest = count === 1 ? 'survives fewer losses than it' : 'survive fewer losses than they';
  const draining = evidence.view.servers.filter((server) => server.draining);
  const reason =
    draining.length > 0 ? ` Shares on ${idsOf(draining)} do not count, since it is draining.` : '';
  const message = `${count} of ${pluralize(evidence.files, 'file')} ${rest} should.${reason}`;
  return [{ level: 'degraded', message, nextStep: stepForDegraded(evidence) }];
}

function stepForDegraded(evidence: Evidence): string | null {
  const { groups, view, repairs, state } = evidence;
  if (view.away.length > 0) return null;
  const all = groupsIn(groups, 'degraded');
  const full = fullServers(evidence);
  if (full.length > 0) return thenMaintain(`Make room on ${idsOf(full)}, or add a server.`);
  if (all.every(({ layout }) => repairs.uploadsFor(layout).length === 0)) {
    return thenMaintain(`Add a server with ${nameStep('server add', 'addServer()')}.`);
  }
  return state.failures.some(({ step }) => step === 'repair') ? null : `Run ${maintainStep()}.`;
}

/** A server that was up and did not answer about some files may no longer have their shares. */
function unanswered({ state, view }: Evidence): HealthProblem[] {
  return (state.lastCheck?.unanswered ?? [])
    .filter(({ server }) => view.servers.some(({ id, absence }) => id === server && !absence))
    .map(({ server, files }) => ({
      level: 'degraded',
      message: `${server} did not answer about ${pluralize(files, 'file')} in the last check.`,
      nextStep: thenMaintain(
        `See why with ${nameStep(`log --server ${server}`, 'runs.serverLog()')}, and mend that.`,
      ),
    }));
}

function expired({ nextExpiryAt, now, view }: Evidence): HealthProblem[] {
  const hasLeases = view.servers.some(({ storage }) => storage.traits.leaseMs !== undefined);
  if (!hasLeases || nextExpiryAt === null || nextExpiryAt > now) return [];
  const message = 'A lease has run out, so a server may delete shares.';
  const step = `Run ${nameStep('renew', 'health.renewAll()')}, which names the servers that refuse.`;
  return [{ level: 'degraded', message, nextStep: view.away.length > 0 ? null : step }];
}
