import type { Waybill } from '../../api/waybill.js';
import { hasCode, messageOf } from '../../errors.js';
import type { Journal } from '../../journal/journal.js';
import type { LayoutGroup } from '../../journal/layouts/layout-journal.js';
import { defaultPolicy } from '../../placement/decide.js';
import { describeRun } from '../../postmortem/run/describe-run.js';
import { LaterRuns } from '../../postmortem/run/later-runs.js';
import { openTroubles } from '../../postmortem/run/open-troubles.js';
import type { Run } from '../../postmortem/run/run.js';
import type { MaintenanceSettings } from '../../runtime/maintenance-settings.js';
import { isRunning } from '../../runtime/process-tags.js';
import { runtimeOf } from '../../runtime/runtime.js';
import type { GridServer } from '../../storage/grid-server.js';
import { DamagedHeads } from '../../vault/head/damaged-heads.js';
import { listVaults, recoveryKeyOf } from '../../vault/keys/attachments.js';
import { parseRecoveryKey } from '../../vault/keys/recovery-key.js';
import { findLastCheck } from '../../vault/last-check.js';
import { notesOf, spaceOf } from '../../vault/notes.js';
import type { VaultStatus } from '../../vault/results.js';
import { loadLostNames, MAX_LOST_NAMES } from '../lost-names.js';
import { RepairPolicy } from '../repair-policy.js';
import { loadState, newState, type MaintenanceState } from '../state.js';
import { GridView } from './grid-view.js';
import { judgeGroup, type FileCondition, type JudgedGroup } from './judge-layout.js';
import { recentRuns } from './recent-runs.js';

/** All that the journal says of the safety of a home's data. */
export interface Evidence {
  readonly now: number;
  readonly settings: MaintenanceSettings;
  readonly state: MaintenanceState;
  readonly view: GridView;
  readonly repairs: RepairPolicy;
  readonly groups: readonly JudgedGroup[];
  /** It includes the files that have no layout yet. */
  readonly files: number;
  readonly nextExpiryAt: number | null;
  readonly lostNames: readonly string[];
  readonly vaults: readonly VaultEvidence[];
  /** The runs that no later one has made up for, oldest first. */
  readonly troubles: readonly Run[];
  /** Why the journal could not be read. There is then no other evidence. */
  readonly journalFailure?: string;
}

export interface VaultEvidence {
  readonly name: string;
  readonly groups: readonly JudgedGroup[];
  readonly lastCheck: VaultStatus['lastCheck'];
  /** The servers on which a run has met a damaged head. */
  readonly damagedOn: readonly GridServer[];
}

/** It asks no server, and makes no journal where there is none. */
export async function gatherEvidence(
  waybill: Waybill,
  settings: MaintenanceSettings,
): Promise<Evidence> {
  const runtime = runtimeOf(waybill);
  runtime.services.grid.requireServers();
  if (runtime.settings.hasJournal?.() === false) return gatherFrom(undefined, waybill, settings);
  try {
    return await gatherFrom(await runtime.auditedJournal(), waybill, settings);
  } catch (error) {
    if (!hasCode(error, 'JOURNAL_FAILED')) throw error;
    const evidence = await gatherFrom(undefined, waybill, settings);
    return { ...evidence, journalFailure: messageOf(error) };
  }
}

async function gatherFrom(
  journal: Journal | undefined,
  waybill: Waybill,
  settings: MaintenanceSettings,
): Promise<Evidence> {
  const runtime = runtimeOf(waybill);
  const [state = newState(), runs = [], layouts = [], leases] = await Promise.all([
    journal && loadState(journal),
    journal && recentRuns(journal),
    journal?.groupLayouts(),
    journal?.leaseSummary(),
  ]);
  const view = new GridView(runtime, state, runs, settings.rebuildAfterMs);
  const groups = layouts.map((group) => judgeGroup(view, group));
  const later = new LaterRuns();
  for (const run of runs) later.observe(run);
  const described = runs
    .filter(({ hidden }) => !hidden)
    .map((run) => describeRun(run, { isAlive: isRunning(run), later }));
  return {
    now: waybill.clock.now(),
    settings,
    state,
    view,
    repairs: new RepairPolicy(view, runtime.services.policy ?? defaultPolicy),
    groups,
    files: leases?.files ?? 0,
    nextExpiryAt: leases?.nextExpiryAt ?? null,
    lostNames: journal ? await findLostNames(journal, groups) : [],
    vaults: await gatherVaults(waybill, journal, groups),
    troubles: openTroubles(described.reverse()),
  };
}

export function groupsIn(groups: readonly JudgedGroup[], condition: FileCondition): JudgedGroup[] {
  return groups.filter((group) => group.condition === condition);
}

export function countFiles(groups: readonly JudgedGroup[], condition?: FileCondition): number {
  const chosen = condition ? groupsIn(groups, condition) : groups;
  return chosen.reduce((sum, { files }) => sum + files, 0);
}

async function gatherVaults(
  waybill: Waybill,
  journal: Journal | undefined,
  all: readonly JudgedGroup[],
): Promise<VaultEvidence[]> {
  const gather = async (name: string): Promise<VaultEvidence> => {
    if (!journal) return { name, groups: [], lastCheck: null, damagedOn: [] };
    const secrets = parseRecoveryKey(await recoveryKeyOf(waybill, name));
    const notes = notesOf(waybill, secrets, 'state');
    const groups = subtract(all, await journal.groupLayouts(spaceOf(secrets, 'files')));
    const damagedOn = await new DamagedHeads(notes).among(runtimeOf(waybill).services.grid.servers);
    return { name, groups, damagedOn, lastCheck: await findLastCheck({ notes }) };
  };
  return Promise.all((await listVaults(waybill)).map(gather));
}

function subtract(all: readonly JudgedGroup[], others: readonly LayoutGroup[]): JudgedGroup[] {
  const byShape = new Map(others.map((group) => [group.shape, group]));
  return all
    .map((group) => {
      const { files = 0, shareBytes = 0 } = byShape.get(group.shape) ?? {};
      return { ...group, files: group.files - files, shareBytes: group.shareBytes - shareBytes };
    })
    .filter(({ files }) => files > 0);
}

async function findLostNames(journal: Journal, groups: readonly JudgedGroup[]): Promise<string[]> {
  const shapes = groupsIn(groups, 'lost').map(({ shape }) => shape);
  if (shapes.length === 0) return [];
  const files = await journal.listLayouts({ shapes, limit: MAX_LOST_NAMES });
  const known = await loadLostNames(journal);
  const names = files.flatMap(({ storageIndex, label }) => known.get(storageIndex) ?? [label]);
  return [...new Set(names)].sort().slice(0, MAX_LOST_NAMES);
}
