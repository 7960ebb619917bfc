import { nameStep } from '../../base/audience.js';
import { formatDuration } from '../../base/format-text.js';
import { firstSentence } from '../../postmortem/run/run-cause.js';
import { ageOf, idsOf, thenMaintain } from './advice.js';
import { countFiles, groupsIn, type Evidence } from './evidence.js';
import type { ViewedServer } from './grid-view.js';
import type { HealthProblem, ServerHealth } from './health-report.js';

/** With more servers away, they share one line. */
const MAX_TOLD_APART = 3;

export function serverProblems(evidence: Evidence): HealthProblem[] {
  const { away, staying, happy } = evidence.view;
  const sets = away.length > MAX_TOLD_APART ? [away] : away.map((server) => [server]);
  const problems = sets.map((servers) => awayProblem(evidence, servers));
  const full = fullServers(evidence);
  if (full.length > 0) {
    const message = `There is no room for new shares on ${idsOf(full)}.`;
    const nextStep = thenMaintain(`Make room on ${idsOf(full)}, or add a server.`);
    problems.push({ level: 'warning', message, nextStep });
  }
  if (staying.length < happy) {
    const message = `Uploads fail, because "happy" is ${happy} and the grid is smaller.`;
    const nextStep = `Add a server with ${nameStep('server add', 'addServer()')}.`;
    problems.push({ level: 'warning', message, nextStep });
  }
  return problems;
}

/** Those that had no room at the last maintenance, or too little for the shares that are lacking. */
export function fullServers({ groups, view }: Evidence): ViewedServer[] {
  const wantedBytes = groupsIn(groups, 'degraded').reduce(
    (most, { shareBytes, files }) => Math.max(most, shareBytes / files),
    1,
  );
  return view.staying.filter(
    ({ absence, probed }) => !absence && (probed?.freeBytes ?? Infinity) < wantedBytes,
  );
}

export function serverHealthOf(evidence: Evidence, server: ViewedServer): ServerHealth {
  const { id, storage, absence, probed } = server;
  const { groups, view } = evidence;
  const scrubEveryMs = scrubPeriodOf(evidence, server);
  const bytesOf = ({ layout, shareBytes }: (typeof groups)[number]): number =>
    shareBytes * (view.holdersOf(layout).find((holder) => holder.id === id)?.shares.length ?? 0);
  const storedBytes = groups.reduce((sum, group) => sum + bytesOf(group), 0);
  return {
    id,
    kind: storage.traits.kind,
    state: stateOf(server, fullServers(evidence).includes(server)),
    awaySince: absence?.since ?? null,
    storedBytes,
    freeBytes: probed?.freeBytes ?? null,
    scrubEveryMs: scrubEveryMs < Number.MAX_SAFE_INTEGER ? scrubEveryMs : null,
    verifiedBytes: Math.min(storedBytes, probed?.scrub?.verifiedBytes ?? 0),
    lastVerifiedAt: probed?.scrub?.lastVerifiedAt ?? null,
    oldestReadAt: probed?.scrub?.oldestReadAt ?? null,
  };
}

/** A longer time than the config's, given to the last maintenance, is taken as meant. */
export function scrubPeriodOf({ settings, state }: Evidence, server: ViewedServer): number {
  return server.scrubEveryMs ?? Math.max(settings.scrubEveryMs, state.scrubEveryMs);
}

function stateOf({ absence, draining }: ViewedServer, isFull: boolean): ServerHealth['state'] {
  if (absence === undefined) return 'unknown';
  if (absence) return 'away';
  if (draining) return 'draining';
  return isFull ? 'full' : 'ok';
}

function awayProblem(evidence: Evidence, servers: readonly ViewedServer[]): HealthProblem {
  const { groups, vaults, now } = evidence;
  const since = Math.min(...servers.map(({ absence }) => absence?.since ?? now));
  const quote = firstSentence(servers[0]?.absence?.message ?? '');
  const opening = `${idsOf(servers)} ${servers.length === 1 ? 'has' : 'have'} been away`;
  const isInQuorum = vaults.length > 0 && servers.some(({ draining }) => !draining);
  const isMissed = isInQuorum || countFiles(groups, 'safe') < countFiles(groups);
  return {
    level: isMissed ? 'degraded' : 'warning',
    message: `${opening} for ${ageOf(since, now)}${quote === '' ? '' : `: ${quote}`}.`,
    nextStep: stepForAway(evidence, servers),
  };
}

function stepForAway({ settings }: Evidence, servers: readonly ViewedServer[]): string {
  const bringBack = `Bring ${idsOf(servers)} back`;
  const givenUp = servers.find(({ presence }) => presence === 'given up');
  if (!givenUp) {
    const { rebuildAfterMs } = settings;
    const wait = rebuildAfterMs === Infinity ? 'for good' : formatDuration(rebuildAfterMs);
    return `${thenMaintain(`${bringBack}.`)} Maintenance waits ${wait} for a server that is away.`;
  }
  const { id, storage } = givenUp;
  const remove = `add a server and run ${nameStep(`server remove ${id}`, 'removeServer()')}`;
  const replace = `put a new disk there and run ${nameStep(`server replace ${id}`, 'replaceServer()')}`;
  const isDisk = ['folder', 'sftp'].includes(storage.traits.kind);
  return thenMaintain(`${bringBack}. If ${id} is lost for good, ${isDisk ? replace : remove}.`);
}
