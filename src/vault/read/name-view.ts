import {
  currentVersion,
  keyAfterName,
  keyOfName,
  nameHistories,
  type NameHistory,
  type NameVersion,
} from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import { compareKeys } from '../head/head.js';

const PAGE_NAMES = 256;

/** Some histories, in the order of their names. */
export interface HistoryPage {
  readonly histories: readonly NameHistory[];
  readonly isLast: boolean;
}

/** The names of one catalogue, or of several that are read as one. */
export class NameView {
  /** Where they have the same version, the first one's entry is taken. */
  constructor(readonly snapshots: readonly Snapshot[]) {}

  async current(name: string): Promise<NameVersion | undefined> {
    const [only, ...others] = this.snapshots;
    if (only && others.length === 0) return currentVersion(only, name);
    return (await this.history(name))[0];
  }

  async history(name: string): Promise<NameHistory> {
    const keyPrefix = `${keyOfName(name)}\0`;
    return (await this.page(keyPrefix, keyPrefix)).histories[0] ?? [];
  }

  /** The first histories whose keys have a prefix and are not below `from`. */
  async page(keyPrefix: string, from: string): Promise<HistoryPage> {
    const pages = await Promise.all(this.snapshots.map((one) => pageOf(one, keyPrefix, from)));
    const [only] = pages;
    if (only && pages.length === 1) return only;
    // Every catalogue has given all of its names up to the lowest of the pages' last names.
    const ends = pages
      .filter(({ isLast }) => !isLast)
      .map(({ histories }) => sortKeyOf(histories.at(-1)));
    const [end] = ends.sort(compareKeys);
    const merged = new Map<string, NameHistory>();
    for (const history of pages.flatMap(({ histories }) => histories)) {
      const key = sortKeyOf(history);
      if (end === undefined || key <= end) {
        merged.set(key, joinHistories(merged.get(key) ?? [], history));
      }
    }
    const sorted = [...merged].sort(([a], [b]) => compareKeys(a, b));
    return { histories: sorted.map(([, history]) => history), isLast: end === undefined };
  }

  /** Every history, a page at a time. */
  all(): AsyncGenerator<readonly NameHistory[], void> {
    const keyPrefix = keyOfName('');
    return historyPages(keyPrefix, (from) => this.page(keyPrefix, from));
  }
}

/** The page at a key, and each page after it. */
export async function* historyPages(
  first: string,
  readPage: (from: string) => Promise<HistoryPage>,
): AsyncGenerator<readonly NameHistory[], void> {
  for (let from = first; ;) {
    const { histories, isLast } = await readPage(from);
    yield histories;
    if (isLast) return;
    from = keyAfterPage(histories);
  }
}

export function keyAfterPage(histories: readonly NameHistory[]): string {
  return keyAfterName(histories.at(-1)?.[0]?.name ?? '');
}

async function pageOf(snapshot: Snapshot, keyPrefix: string, from: string): Promise<HistoryPage> {
  const histories = [];
  for await (const page of nameHistories(snapshot, keyPrefix, from)) {
    histories.push(...page);
    if (histories.length >= PAGE_NAMES) return { histories, isLast: false };
  }
  return { histories, isLast: true };
}

function sortKeyOf(history: NameHistory | undefined): string {
  return keyOfName(history?.[0]?.name ?? '');
}

/** Each history keeps its own order, whatever its clock did. Between the two, the later comes first. */
function joinHistories(first: NameHistory, second: NameHistory): NameHistory {
  const known = new Set(first.map(identityOfVersion));
  const added = second.filter((version) => !known.has(identityOfVersion(version)));
  const joined = [];
  for (const version of first) {
    while (added[0] && added[0].time > version.time) joined.push(...added.splice(0, 1));
    joined.push(version);
  }
  return [...joined, ...added];
}

/** A salvage gives a version another key, and a repack another cap. */
function identityOfVersion({ time, object }: NameVersion): string {
  return `${time} ${object?.type ?? 'deletion'} ${object?.size ?? 0}`;
}
