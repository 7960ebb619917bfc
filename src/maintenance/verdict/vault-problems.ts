import { nameStep } from '../../base/audience.js';
import type { Run } from '../../postmortem/run/run.js';
import { idsOf, maintainStep, thenMaintain } from './advice.js';
import type { Evidence, VaultEvidence } from './evidence.js';
import type { HealthProblem } from './health-report.js';

/** With every server up, these errors say that a vault's names cannot be read. */
const LOSSES: readonly string[] = ['VAULT_DAMAGED', 'UNRECOVERABLE', 'NOT_FOUND'];
const OF_VAULTS: readonly string[] = ['VAULT_DAMAGED', 'VAULT_FORKED', 'VAULT_TOO_NEW'];

/** What is wrong with a vault's head or its catalogue. Its files are judged with all others. */
export function vaultProblems(evidence: Evidence, vault: VaultEvidence): HealthProblem[] {
  const { ranAt } = evidence.state;
  const isCheckedSince = (vault.lastCheck?.time ?? -Infinity) > (ranAt ?? -Infinity);
  const isMendedSince = isCheckedSince && vault.lastCheck?.healthy === true;
  const found = isMendedSince ? [] : ofMaintenance(evidence, vault.name);
  return found.length > 0 ? found : ofOtherRuns(evidence, vault, isCheckedSince);
}

function ofMaintenance({ state, view }: Evidence, name: string): HealthProblem[] {
  const { error, problems = [], writable } = state.vaults.find((one) => one.name === name) ?? {};
  if (error) {
    const message = `The vault "${name}" could not be looked after. ${error.message}`;
    if (view.away.length > 0) return [{ level: 'unknown', message, nextStep: null }];
    const salvage = nameStep(`vault salvage ${name}`, 'vault.salvage()');
    const lastResort =
      `Try ${salvage}. If no server has its head, its names are lost: take it out of private/vaults.json ` +
      'in the home to give it up.';
    return LOSSES.includes(error.code)
      ? [{ level: 'lost', message, nextStep: thenMaintain(lastResort) }]
      : [{ level: 'unknown', message, nextStep: thenMaintain('Do as that says.') }];
  }
  if (problems.length === 0) return [];
  const takeOver = nameStep(`vault open ${name} --take-over`, 'openVault() with "takeOver"');
  const nextStep = writable
    ? thenMaintain(`Mend that. ${nameStep(`check ${name}:`, 'vault.check()')} has the details.`)
    : thenMaintain(
        `Another home writes this vault, and can mend that. If it is lost, run ${takeOver} here.`,
      );
  return [{ level: 'degraded', message: `The vault "${name}": ${problems.join(' ')}`, nextStep }];
}

function ofOtherRuns(
  { state, view, troubles, vaults }: Evidence,
  { name, lastCheck, damagedOn }: VaultEvidence,
  isCheckedSince: boolean,
): HealthProblem[] {
  const tendedAt = state.vaults.find((one) => one.name === name)?.checkedAt;
  const checkedAt = (isCheckedSince ? lastCheck?.time : tendedAt) ?? -Infinity;
  const since = troubles.filter(({ updatedAt }) => updatedAt >= checkedAt);
  const isServerAway = view.away.length > 0;
  const nextStep = isServerAway ? null : `Run ${maintainStep()}.`;

  const refusal = since.findLast((run) => isRefusal(run, vaults.length > 1 ? name : undefined));
  if (refusal?.error) return [{ level: 'unknown', message: refusal.error.message, nextStep }];
  const isWeak = since.some((run) => run.needsRepair && run.vaults.includes(name));
  const finding = [
    damagedOn.length > 0 && `has a damaged head on ${idsOf(damagedOn)}`,
    isCheckedSince && lastCheck?.healthy === false && 'was unhealthy in its last check',
    isWeak && !isServerAway && 'was changed while a server was lacking',
  ].find(Boolean);
  return finding
    ? [{ level: 'degraded', message: `The vault "${name}" ${finding}.`, nextStep }]
    : [];
}

/** A run does not record which vault refused it. Among several, its words must name this one. */
function isRefusal({ error, label }: Run, name: string | undefined): boolean {
  if (error === null || !OF_VAULTS.includes(error.code)) return false;
  return name === undefined || error.message.includes(`"${name}"`) || label.includes(`${name}:`);
}
