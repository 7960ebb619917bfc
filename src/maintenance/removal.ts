import { formatList, pluralize } from '../base/format-text.js';
import { WaybillError } from '../errors.js';
import { assess } from '../health/assess.js';
import { inspectFile } from '../health/inspect-file.js';
import type { KnownFile, RemovalVerdict } from '../health/results.js';
import type { Depth } from '../health/survey.js';
import type { Sweep } from './sweep.js';

const DEPENDENT_SHOWN = 10;

export interface RemovalQuestion {
  readonly server: string;
  readonly depth: Depth;
  /** A running upload may put shares on the server, for a file that the journal does not know yet. */
  readonly uploadIsRunning: boolean;
}

/** Asks the servers whether each file that the journal knows is healthy without one of them. */
export async function judgeRemoval(
  sweep: Sweep,
  question: RemovalQuestion,
): Promise<RemovalVerdict> {
  const { client } = sweep;
  const { server, depth } = question;
  const { servers } = client.grid;
  const member = servers.find(({ id }) => id === server);
  if (!member) {
    const known = formatList(servers.map(({ id }) => id));
    const problem = `There is no server ${JSON.stringify(server)}. The grid has ${known}.`;
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }
  const without = { ...client.grid, servers: servers.filter((other) => other !== member) };
  const outcomes = sweep.overAll(async (cap) => {
    const survey = await inspectFile(client, cap, depth);
    const mayHold = [...survey.copies, ...survey.unreachable].some((one) => one.server === server);
    return !mayHold || assess(without, cap, survey).healthy;
  });

  let files = 0;
  let dependentFiles = 0;
  const dependent: KnownFile[] = [];
  for await (const { storageIndex, verifyCap, label, result: canDoWithout } of outcomes) {
    files++;
    if (!canDoWithout && ++dependentFiles <= DEPENDENT_SHOWN) {
      dependent.push({ storageIndex, verifyCap, label });
    }
  }
  const obstacle = obstacleTo(question, files, dependentFiles, member.draining === true);
  const verdict = obstacle
    ? `It is not safe to remove ${server}: ${obstacle}`
    : `It is safe to remove ${server}: the servers confirm that no file needs it.`;
  const scope = `This covers only the ${pluralize(files, 'file')} that this journal knows.`;
  const message = files === 0 ? verdict : `${verdict} ${scope}`;
  return { server, safe: obstacle === null, files, dependentFiles, dependent, message };
}

function obstacleTo(
  { uploadIsRunning }: RemovalQuestion,
  files: number,
  dependentFiles: number,
  draining: boolean,
): string | null {
  if (dependentFiles > 0) {
    const remedy = draining ? 'Run' : 'Drain it, run';
    return (
      `${pluralize(dependentFiles, 'file')} would not be healthy without it. ` +
      `${remedy} "waybill repair --all", and add a server if that is not enough.`
    );
  }
  if (uploadIsRunning) return 'an upload is running, and may be using it. Ask again afterwards.';
  return files === 0 ? 'this journal knows no file, so nothing could be checked.' : null;
}
