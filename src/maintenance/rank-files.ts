import { assess } from '../health/assess.js';
import type { HealthGrid } from '../health/grid-client.js';
import { inspectFile } from '../health/inspect-file.js';
import type { FileHealth, FileOutcome } from '../health/results.js';
import { isUsable, type Copy, type Depth, type Survey } from '../health/survey.js';
import type { Sweep } from './sweep.js';

/** What is kept of each file until all have been surveyed: a few hundred bytes. */
interface Ranked {
  readonly storageIndex: string;
  /** The lowest is in most danger. */
  readonly safety: number;
  /** Undefined if the look failed. */
  readonly survey: CompactSurvey | undefined;
}

interface CompactSurvey {
  /** Two characters for each usable copy: its server's index in the grid, and its share. */
  readonly usable: string;
  readonly rest: Survey;
}

const EMPTY_SURVEY: Survey = { copies: [], unreachable: [] };
/** Above any happiness. */
const RANK_STEP = 512;

/** Looks at every file, and lists them with the most endangered first. */
export async function rankByRisk(sweep: Sweep, depth: Depth): Promise<Ranked[]> {
  const { client } = sweep;
  const surveys = sweep.overAll(async (cap) => {
    const survey = await inspectFile(client, cap, depth);
    const safety = safetyOf(assess(client.grid, cap, survey));
    return { safety, survey: compact(client.grid, survey) };
  });
  const ranked: Ranked[] = [];
  for await (const { storageIndex, result } of surveys) {
    const safety = result?.safety ?? Number.MIN_SAFE_INTEGER;
    ranked.push({ storageIndex, safety, survey: result?.survey });
  }
  return ranked.sort((left, right) => left.safety - right.safety);
}

export async function* checkFiles(
  sweep: Sweep,
  depth: Depth,
): AsyncGenerator<FileOutcome<FileHealth>, void> {
  const { client } = sweep;
  const { grid } = client;
  yield* sweep.over(await rankByRisk(sweep, depth), async (cap, { survey }) =>
    survey
      ? assess(grid, cap, expand(grid, survey, depth === 'content' ? 'good' : 'listed'))
      : assess(grid, cap, await inspectFile(client, cap, depth)),
  );
}

/** Lists every file, the soonest to expire first. */
export async function byExpiry(sweep: Sweep): Promise<{ storageIndex: string }[]> {
  const files: { storageIndex: string; expiresAt: number }[] = [];
  for await (const { storageIndex, lease } of sweep.files()) {
    files.push({ storageIndex, expiresAt: lease.expiresAt ?? Number.MAX_SAFE_INTEGER });
  }
  return files.sort((left, right) => left.expiresAt - right.expiresAt);
}

/** Ranks by the number of servers that can be lost, then by health, then by happiness. */
function safetyOf({ tolerableLosses, healthy, happiness }: FileHealth): number {
  return (2 * tolerableLosses + Number(healthy)) * RANK_STEP + happiness;
}

function compact({ servers }: HealthGrid, { copies, unreachable }: Survey): CompactSurvey {
  const usable = copies.filter(isUsable).map(({ server, share }) => {
    const index = servers.findIndex(({ id }) => id === server);
    return String.fromCharCode(index, share);
  });
  const bad = copies.filter((copy) => !isUsable(copy));
  const rest = bad.length + unreachable.length === 0 ? EMPTY_SURVEY : { copies: bad, unreachable };
  return { usable: usable.join(''), rest };
}

function expand(
  { servers }: HealthGrid,
  { usable, rest }: CompactSurvey,
  state: 'good' | 'listed',
): Survey {
  const copies = Array.from({ length: usable.length / 2 }, (_, index): Copy => ({
    server: servers[usable.charCodeAt(2 * index)]?.id ?? '',
    share: usable.charCodeAt(2 * index + 1),
    state,
  }));
  return { ...rest, copies: [...copies, ...rest.copies] };
}
