import { assess } from '../health/assess.js';
import type { HealthGrid } from '../health/grid-client.js';
import { inspectFile } from '../health/inspect-file.js';
import type { FileHealth, KnownFile } from '../health/results.js';
import { isUsable, type Copy, type Depth, type Survey } from '../health/survey.js';
import type { JournalSource } from './sources/journal-source.js';
import { verifyCapOfFile, type Sweep } from './sweep.js';

interface CompactSurvey {
  /** Two characters for each usable copy: its server's index in the grid, and its share. */
  readonly usable: string;
  readonly rest: Survey;
}

const EMPTY_SURVEY: Survey = { copies: [], unreachable: [] };
/** Above any happiness. */
const RANK_STEP = 512;

/** The journal's files, the most endangered first. It keeps a few hundred bytes for each. */
export interface RiskRanking {
  readonly storageIndexes: readonly string[];
  /** What the ranking found of a file, unless its look failed. */
  healthOf(file: KnownFile): FileHealth | undefined;
}

export async function rankByRisk(
  sweep: Sweep,
  source: JournalSource,
  depth: Depth,
): Promise<RiskRanking> {
  const { client } = sweep.session;
  const { grid } = client;
  const outcomes = sweep.survey(source, async (cap) => {
    const survey = await inspectFile(client, cap, depth);
    return { safety: safetyOf(assess(grid, cap, survey)), survey: compact(grid, survey) };
  });
  const found = new Map<string, { safety: number; survey: CompactSurvey } | null>();
  for await (const { storageIndex, result } of outcomes) found.set(storageIndex, result);
  const rankOf = (storageIndex: string): number =>
    found.get(storageIndex)?.safety ?? Number.MIN_SAFE_INTEGER;
  return {
    storageIndexes: [...found.keys()].sort((left, right) => rankOf(left) - rankOf(right)),
    healthOf(file) {
      const survey = found.get(file.storageIndex)?.survey;
      const state = depth === 'content' ? 'good' : 'listed';
      return survey && assess(grid, verifyCapOfFile(file), expand(grid, survey, state));
    },
  };
}

/** The storage indexes of the journal's files, the soonest to expire first. */
export async function rankByExpiry(source: JournalSource): Promise<string[]> {
  const files: { storageIndex: string; expiresAt: number }[] = [];
  for await (const { storageIndex, lease } of source.records()) {
    files.push({ storageIndex, expiresAt: lease.expiresAt ?? Number.MAX_SAFE_INTEGER });
  }
  files.sort((left, right) => left.expiresAt - right.expiresAt);
  return files.map(({ storageIndex }) => storageIndex);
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
