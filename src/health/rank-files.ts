import { assess } from './assess.js';
import type { HealthGrid } from './grid-client.js';
import type { FileHealth, FileOutcome } from './results.js';
import { isUsable, surveyFile, type Copy, type Survey } from './survey.js';
import type { Sweep } from './sweep.js';

/** All that is kept of each file while the rest are looked at: a few hundred bytes. */
interface Ranked {
  readonly storageIndex: string;
  /** The lowest is in most danger. */
  readonly safety: number;
  /** Undefined if the look failed. */
  readonly survey: PackedSurvey | undefined;
}

interface PackedSurvey {
  /** Two characters for each usable copy: its server's place in the grid, and its share. */
  readonly usable: string;
  readonly rest: Survey;
}

const NOTHING_AMISS: Survey = { copies: [], unreachable: [] };
/** Above any happiness. */
const RANK_STEP = 512;

/** Looks at every file, and lists them with the most endangered first. */
export async function rankByRisk(sweep: Sweep, verify: boolean): Promise<Ranked[]> {
  const { inspector } = sweep;
  const looks = sweep.overAll(async (cap) => {
    const survey = await surveyFile(inspector, cap, verify);
    const safety = safetyOf(assess(inspector.grid, cap, survey));
    return { safety, survey: pack(inspector.grid, survey) };
  });
  const ranked: Ranked[] = [];
  for await (const { storageIndex, result } of looks) {
    const safety = result?.safety ?? Number.MIN_SAFE_INTEGER;
    ranked.push({ storageIndex, safety, survey: result?.survey });
  }
  return ranked.sort((left, right) => left.safety - right.safety);
}

export async function* checkFiles(
  sweep: Sweep,
  verify: boolean,
): AsyncGenerator<FileOutcome<FileHealth>, void> {
  const { inspector } = sweep;
  const { grid } = inspector;
  yield* sweep.over(await rankByRisk(sweep, verify), async (cap, { survey }) =>
    survey
      ? assess(grid, cap, unpack(grid, survey, verify ? 'good' : 'listed'))
      : assess(grid, cap, await surveyFile(inspector, cap, verify)),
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

/** By the losses that it can bear, then by health, then by happiness. */
function safetyOf({ tolerableLosses, healthy, happiness }: FileHealth): number {
  return (2 * tolerableLosses + Number(healthy)) * RANK_STEP + happiness;
}

function pack({ servers }: HealthGrid, { copies, unreachable }: Survey): PackedSurvey {
  const usable = copies.filter(isUsable).map(({ server, share }) => {
    const place = servers.findIndex(({ id }) => id === server);
    return String.fromCharCode(place, share);
  });
  const bad = copies.filter((copy) => !isUsable(copy));
  const rest = bad.length + unreachable.length === 0 ? NOTHING_AMISS : { copies: bad, unreachable };
  return { usable: usable.join(''), rest };
}

function unpack(
  { servers }: HealthGrid,
  { usable, rest }: PackedSurvey,
  state: 'good' | 'listed',
): Survey {
  const copies = Array.from({ length: usable.length / 2 }, (_, index): Copy => ({
    server: servers[usable.charCodeAt(2 * index)]?.id ?? '',
    share: usable.charCodeAt(2 * index + 1),
    state,
  }));
  return { ...rest, copies: [...copies, ...rest.copies] };
}
