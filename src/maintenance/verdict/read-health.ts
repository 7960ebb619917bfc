import type { Waybill } from '../../api/waybill.js';
import { pluralize } from '../../base/format-text.js';
import { bestTolerableLosses } from '../../placement/losses.js';
import { onOneLine, plainText } from '../../postmortem/plain-text.js';
import {
  maintenanceSettingsOf,
  type MaintenanceSettings,
} from '../../runtime/maintenance-settings.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { checkSettings } from '../options.js';
import { maintainStep } from './advice.js';
import { countFiles, gatherEvidence, type Evidence, type VaultEvidence } from './evidence.js';
import { fileProblems } from './file-problems.js';
import type { HealthProblem, HealthReport, HealthVerdict, VaultHealth } from './health-report.js';
import { serverHealthOf, serverProblems } from './server-problems.js';
import { lackOfEvidence, runProblems, upkeepProblems } from './upkeep-problems.js';
import { vaultProblems } from './vault-problems.js';

const WORST_FIRST = ['lost', 'unknown', 'degraded', 'warning'] as const;
const MAX_MESSAGE_LENGTH = 600;

/**
 * Says whether a home's data is safe, by all that its runs have found. It reads the journal, and asks
 * no server. The settings take the place of the config's.
 *
 * @example
 * ```ts
 * const { verdict, nextStep } = await readHealth(waybill);
 * if (verdict !== 'safe') console.warn(verdict, nextStep);
 * ```
 */
export async function readHealth(
  waybill: Waybill,
  settings: Partial<MaintenanceSettings> = {},
): Promise<HealthReport> {
  checkSettings(settings);
  const configured = runtimeOf(waybill).settings.maintenance;
  const evidence = await gatherEvidence(waybill, maintenanceSettingsOf(settings, configured));
  const { groups, state, view } = evidence;
  const problems = findProblems(evidence);
  const verdict = verdictOf(problems);
  const tolerableLosses = verdict === 'lost' ? -1 : marginOf(waybill, evidence);
  return {
    verdict,
    tolerableLosses,
    message: describeMargin(verdict, tolerableLosses),
    nextStep: problems.find(({ nextStep }) => nextStep !== null)?.nextStep ?? null,
    problems,
    files: evidence.files,
    degradedFiles: countFiles(groups, 'degraded'),
    unreachableFiles: countFiles(groups, 'unreachable'),
    lostFiles: countFiles(groups, 'lost'),
    lostNames: evidence.lostNames,
    time: evidence.now,
    maintainedAt: state.ranAt,
    checkedAt: state.lastCheck?.startedAt ?? null,
    servers: view.servers.map((server) => serverHealthOf(evidence, server)),
    vaults: evidence.vaults.map((vault) => vaultHealthOf(waybill, evidence, vault)),
  };
}

function findProblems(evidence: Evidence): HealthProblem[] {
  if (evidence.journalFailure !== undefined) {
    const nextStep = 'Mend what keeps the journal from opening, and ask again.';
    return [{ level: 'unknown', message: plainText(evidence.journalFailure), nextStep }];
  }
  const found = [
    ...serverProblems(evidence),
    ...fileProblems(evidence),
    ...evidence.vaults.flatMap((vault) => vaultProblems(evidence, vault)),
    ...upkeepProblems(evidence),
    ...runProblems(evidence),
  ];
  const lack = lackOfEvidence(evidence);
  if (lack !== undefined) {
    // Trouble that is known says more than what is not.
    const level = verdictOf(found) === 'safe' ? 'unknown' : 'warning';
    found.push({ level, message: lack, nextStep: `Run ${maintainStep()}.` });
  }
  return found
    .map(({ level, message, nextStep }) => ({
      level,
      message: plainText(onOneLine(message)).slice(0, MAX_MESSAGE_LENGTH),
      nextStep: nextStep && plainText(nextStep),
    }))
    .sort((left, right) => WORST_FIRST.indexOf(left.level) - WORST_FIRST.indexOf(right.level));
}

function verdictOf(problems: readonly HealthProblem[]): HealthVerdict {
  const worst = WORST_FIRST.find((level) => problems.some((problem) => problem.level === level));
  return worst === undefined || worst === 'warning' ? 'safe' : worst;
}

/** A vault is judged as if the home had nothing else. */
function vaultHealthOf(waybill: Waybill, evidence: Evidence, vault: VaultEvidence): VaultHealth {
  const { name, groups } = vault;
  const unchecked = evidence.files - countFiles(evidence.groups);
  const alone = { ...evidence, groups, files: countFiles(groups) + unchecked, vaults: [vault] };
  return {
    name,
    verdict: verdictOf(findProblems(alone)),
    tolerableLosses: marginOf(waybill, alone),
    files: countFiles(groups),
    degradedFiles: countFiles(groups, 'degraded'),
    lostFiles: countFiles(groups, 'lost'),
  };
}

/** Where nothing is stored, it is that of a file that would be stored now. */
function marginOf({ terms }: Waybill, { view, groups, vaults }: Evidence): number {
  const up = view.staying.filter(({ presence }) => presence === 'up');
  const ofFiles =
    groups.length > 0
      ? groups.reduce((least, group) => Math.min(least, group.tolerableLosses), Infinity)
      : Math.max(0, bestTolerableLosses(terms, up.length));
  // One good head is enough to find a vault's names.
  const ofHeads = vaults.map(({ damagedOn }) => {
    const good = up.filter(({ id }) => damagedOn.every((server) => server.id !== id));
    return Math.max(0, good.length - 1);
  });
  return Math.min(ofFiles, ...ofHeads);
}

function describeMargin(verdict: HealthVerdict, losses: number): string {
  if (losses < 0) return 'Not everything can be restored now.';
  if (verdict === 'unknown') return 'There is too little evidence to say that the data is safe.';
  if (losses === 0) {
    return 'Everything can be restored, but the loss of another server may lose data.';
  }
  return `Everything can be restored, also after the loss of any ${pluralize(losses, 'server')}.`;
}
