import { nameStep } from '../../base/audience.js';
import type { Run } from '../../postmortem/run/run.js';
import { maintainStep } from './advice.js';
import type { Evidence, VaultEvidence } from './evidence.js';
import type { HealthProblem } from './health-report.js';

const LOSSES: readonly string[] = ['VAULT_DAMAGED', 'UNRECOVERABLE'];
const OF_VAULTS: readonly string[] = ['VAULT_DAMAGED', 'VAULT_FORKED', 'VAULT_TOO_NEW'];

/** What is wrong with a vault's head or its catalogue. Its files are judged with all others. */
export function vaultProblems(evidence: Evidence, vault: VaultEvidence): HealthProblem[] {
  const { state, view, troubles } = evidence;
  const { name, lastCheck } = vault;
  const tended = state.vaults.find((one) => one.name === name);
  const subject = `The vault "${name}"`;
  const isServerAway = view.away.length > 0;
  const runMaintain = isServerAway ? null : `Run ${maintainStep()}.`;
  const laterCheck = lastCheck && lastCheck.time > (state.ranAt ?? -Infinity) ? lastCheck : null;
  if (laterCheck?.healthy === false) {
    const message = `${subject} was unhealthy in its last check.`;
    return [
      { level: 'degraded', message, nextStep: runMaintain },
      ...ofMaintenance(evidence, name),
    ];
  }
  const checkedAt = laterCheck?.time ?? tended?.checkedAt ?? -Infinity;
  const since = troubles.filter(({ updatedAt }) => updatedAt >= checkedAt);
  const problems = laterCheck ? [] : ofMaintenance(evidence, name);
  const refused = since.findLast((run) => isRefusedBy(run, name));
  if (refused?.error && !problems.some(({ level }) => level !== 'degraded')) {
    problems.push({ level: 'unknown', message: refused.error.message, nextStep: runMaintain });
  }
  const weak = since.some(({ needsRepair, vaults }) => needsRepair && vaults.includes(name));
  if (weak && !isServerAway) {
    const message = `${subject} was changed while a server was lacking.`;
    problems.push({ level: 'degraded', message, nextStep: runMaintain });
  }
  return problems;
}

/** The messages of a head's problems and errors have their own advice. */
function ofMaintenance({ state, view }: Evidence, name: string): HealthProblem[] {
  const { error, problems = [] } = state.vaults.find((one) => one.name === name) ?? {};
  const details = `${nameStep(`check ${name}:`, 'vault.check()')} has the details.`;
  const nextStep = `Do as that says, and run ${maintainStep()}. ${details}`;
  if (error) {
    const isServerAway = view.away.length > 0;
    const level = LOSSES.includes(error.code) && !isServerAway ? 'lost' : 'unknown';
    const message = `The vault "${name}" could not be looked after. ${error.message}`;
    return [{ level, message, nextStep: isServerAway ? null : nextStep }];
  }
  if (problems.length === 0) return [];
  return [{ level: 'degraded', message: `The vault "${name}": ${problems.join(' ')}`, nextStep }];
}

function isRefusedBy({ error }: Run, name: string): boolean {
  return error !== null && OF_VAULTS.includes(error.code) && error.message.includes(`"${name}"`);
}
