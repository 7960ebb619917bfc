import pMap from 'p-map';
import { HealthSessionImpl } from '../../runtime/health-session.js';
import type { NameHistory, NameVersion } from '../catalogue/names.js';
import type { VaultContext } from '../context.js';
import { ReachableFiles, type ReachedFile } from '../files/reachable-files.js';
import type { NameView } from '../read/name-view.js';
import type { SalvageResult, VaultObject } from '../results.js';

const CHECK_CONCURRENCY = 16;

/** What can be restored of a vault's names. */
export interface NameVerdicts extends Pick<
  SalvageResult,
  'keptNames' | 'lostNames' | 'damagedNames'
> {
  /** Every file that any version needs, by storage index. */
  readonly files: ReadonlyMap<string, ReachedFile>;
  /** Whether a version, with this place in its history, is to be marked as lost. */
  isLost(version: NameVersion, index: number): boolean;
  readonly longestHistory: number;
}

/** Asks the servers about the data of each name. */
export async function judgeNames(
  { waybill, runtime }: VaultContext,
  view: NameView,
  signal: AbortSignal,
): Promise<NameVerdicts> {
  const files = new Map<string, ReachedFile>();
  const checks = new Map<string, Promise<boolean>>();
  const unreadTrees = new Set<string>();
  const verdicts = { kept: [] as string[], lost: [] as string[], damaged: [] as string[] };
  const session = new HealthSessionImpl(runtime, { checkLengths: true, signal });

  const isRecoverable = ([storageIndex, { verifyCap }]: [
    string,
    ReachedFile,
  ]): Promise<boolean> => {
    const check =
      checks.get(storageIndex) ?? session.check(verifyCap).then(({ recoverable }) => recoverable);
    checks.set(storageIndex, check);
    return check;
  };
  const reach = async (object: VaultObject): Promise<ReachableFiles> => {
    const reached = new ReachableFiles(waybill, signal);
    await reached.addObjects([object]);
    for (const [storageIndex, file] of reached.files) files.set(storageIndex, file);
    if (reached.unread.length > 0) unreadTrees.add(object.cap);
    return reached;
  };
  const judge = async ([current, ...older]: NameHistory): Promise<
    keyof typeof verdicts | undefined
  > => {
    for (const { object } of older) if (object) await reach(object);
    if (!current?.object) return undefined;
    const reached = await reach(current.object);
    if (reached.unread.some(({ label }) => label === current.name)) return 'lost';
    const found = await pMap(reached.files, isRecoverable, { concurrency: CHECK_CONCURRENCY });
    if (!found.includes(false) && reached.unread.length === 0) return 'kept';
    return current.object.type === 'tree' ? 'damaged' : 'lost';
  };

  let longestHistory = 0;
  try {
    for await (const histories of view.all()) {
      const judged = await pMap(histories, judge, { concurrency: CHECK_CONCURRENCY });
      for (const [index, history] of histories.entries()) {
        const verdict = judged[index];
        const name = history[0]?.name ?? '';
        if (verdict) verdicts[verdict].push(name);
        if (verdict === 'damaged') verdicts.kept.push(name);
        longestHistory = Math.max(longestHistory, history.length);
      }
    }
  } finally {
    await session.close();
  }
  const lost = new Set(verdicts.lost);
  return {
    keptNames: verdicts.kept,
    lostNames: verdicts.lost,
    damagedNames: verdicts.damaged,
    files,
    longestHistory,
    isLost: ({ name, object }, index) =>
      index === 0 ? lost.has(name) : unreadTrees.has(object?.cap ?? ''),
  };
}
