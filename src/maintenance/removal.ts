import type { GridMember, Waybill } from '../api/waybill.js';
import { nameStep } from '../base/audience.js';
import { formatList, pluralize } from '../base/format-text.js';
import { invalidArgument } from '../base/validate.js';
import { assess } from '../health/assess.js';
import { inspectFile } from '../health/inspect-file.js';
import type { KnownFile, RemovalVerdict } from '../health/results.js';
import { UNFINISHED_STATES } from '../machine/events.js';
import type { SourceFile } from './file-source.js';
import type { JournalSource } from './sources/journal-source.js';
import type { Sweep } from './sweep.js';
import { findHomeFiles, visitVaults, type VaultVisit } from './vault-visit.js';

const DEPENDENT_SHOWN = 10;

type Dependence = Pick<RemovalVerdict, 'files' | 'dependentFiles' | 'dependent'>;

/** Asks the servers whether this home's files and vaults can do without one of them. */
export async function judgeRemoval(
  waybill: Waybill,
  sweep: Sweep,
  server: string,
): Promise<RemovalVerdict> {
  const vaults = await visitVaults(waybill, sweep, 'all');
  const member = requireServer(waybill, server);
  const isUploading = await isUploadRunning(waybill);
  const { source, unread } = await findHomeFiles(sweep, vaults);
  const dependence = await findDependentFiles(sweep, source, server);
  const { files, dependentFiles } = dependence;

  let obstacle;
  if (dependentFiles > 0) obstacle = dependenceObstacle(dependentFiles, member);
  else if (isUploading) {
    obstacle = 'an upload is running, and may be using it. Ask again afterwards.';
  } else if (unread[0]) obstacle = unreadVaultObstacle(unread[0]);
  else obstacle = await quorumObstacle(vaults, server);
  if (files === 0) obstacle ??= 'this journal knows no file, so nothing could be checked.';

  const verdict = obstacle
    ? `It is not safe to remove ${server}: ${obstacle}`
    : `It is safe to remove ${server}: the servers confirm that no file needs it.`;
  const scope = `This covers only the ${pluralize(files, 'file')} that this journal knows.`;
  const message = files === 0 ? verdict : `${verdict} ${scope}`;
  return { server, safe: obstacle === undefined, ...dependence, message };
}

function requireServer({ servers }: Waybill, server: string): GridMember {
  const member = servers.find(({ id }) => id === server);
  if (member) return member;
  const known = formatList(servers.map(({ id }) => id));
  throw invalidArgument(`There is no server ${JSON.stringify(server)}. The grid has ${known}.`);
}

/** A running upload may put shares on the server, for a file that the journal does not know yet. */
async function isUploadRunning(waybill: Waybill): Promise<boolean> {
  for await (const { running } of waybill.uploads({ states: UNFINISHED_STATES })) {
    if (running) return true;
  }
  return false;
}

async function findDependentFiles(
  sweep: Sweep,
  source: JournalSource,
  server: string,
): Promise<Dependence> {
  const { client } = sweep.session;
  // A verdict that lets the user remove a server must not rest on a share that is cut short.
  const depth = sweep.session.depth === 'content' ? 'content' : 'length';
  const without = {
    ...client.grid,
    servers: client.grid.servers.filter(({ id }) => id !== server),
  };
  const outcomes = sweep.survey(source, async (cap) => {
    const survey = await inspectFile(client, cap, depth);
    const mayHold = [...survey.copies, ...survey.unreachable].some((one) => one.server === server);
    return !mayHold || assess(without, cap, survey).healthy;
  });
  let files = 0;
  let dependentFiles = 0;
  const dependent: KnownFile[] = [];
  for await (const { storageIndex, verifyCap, label, result: canDoWithout } of outcomes) {
    files++;
    if (canDoWithout) continue;
    dependentFiles++;
    if (dependent.length < DEPENDENT_SHOWN) dependent.push({ storageIndex, verifyCap, label });
  }
  return { files, dependentFiles, dependent };
}

function dependenceObstacle(dependentFiles: number, { draining }: GridMember): string {
  const remedy = draining ? 'Run' : 'Drain it, run';
  return (
    `${pluralize(dependentFiles, 'file')} would not be healthy without it. ` +
    `${remedy} ${nameStep('repair --all', 'health.repairAll()')}, and add a server if that is not enough.`
  );
}

function unreadVaultObstacle({ vault = '', error }: Pick<SourceFile, 'vault' | 'error'>): string {
  return `the vault "${vault}" cannot be read whole. ${error?.message.split('\n')[0] ?? ''}`;
}

async function quorumObstacle(
  vaults: readonly VaultVisit[],
  server: string,
): Promise<string | undefined> {
  for (const visit of vaults) {
    const { vault, result, error } = await visit.tendHead((head) => head.check());
    if (error) return unreadVaultObstacle({ vault, error });
    if (!result.members.includes(server)) continue;
    return (
      `the vault "${vault}" counts it in its quorum. Drain it, and run ` +
      `${nameStep('repair --all', 'health.repairAll()')} in the writer's home.`
    );
  }
  return undefined;
}
