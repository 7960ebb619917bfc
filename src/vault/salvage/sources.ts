import type { CatalogueGaps } from '../catalogue/segment.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import { compareRecords, type StoredHead } from '../head/head.js';
import { distinctHeads, lacksCommit, tipsOf } from '../head/lineage.js';
import type { Round } from '../head/quorum.js';
import { NameView } from '../read/name-view.js';

/** The catalogues that a salvage joins, newest first. */
export interface SalvageSources {
  readonly view: NameView;
  /** How many of them are histories of their own. The others only fill gaps. */
  readonly histories: number;
  readonly gaps: CatalogueGaps;
}

/**
 * Takes each head that has changes of its own. An older head is out of date, and is taken only if a
 * part of theirs is unreadable.
 */
export async function chooseSources(
  { catalogue }: VaultContext,
  { replies }: Round,
  signal: AbortSignal,
): Promise<SalvageSources> {
  const heads = distinctHeads(replies);
  const chosen = tipsOf(replies);
  for (const record of heads) {
    const sameLine = chosen.filter(({ head }) => head.line === record.head.line);
    const hasDiverged = sameLine.length > 0 && sameLine.every((newer) => isApart(newer, record));
    if (hasDiverged) chosen.push(record);
  }
  const gaps: CatalogueGaps = new Set();
  const snapshotOf = ({ head }: StoredHead): Snapshot => catalogue.snapshotOf(head, gaps);
  for (const record of chosen) {
    const pages = snapshotOf(record).scan('');
    while (!(await pages.next()).done) signal.throwIfAborted();
  }
  const isChosen = (record: StoredHead): boolean =>
    chosen.some((one) => compareRecords(one, record) === 0);
  const records =
    gaps.size === 0 ? chosen : [...chosen, ...heads.filter((record) => !isChosen(record))];
  return { view: new NameView(records.map(snapshotOf)), histories: chosen.length, gaps };
}

/** Servers that went back and took other commits split a line, without starting a new one. */
function isApart({ head: newer }: StoredHead, { head: older }: StoredHead): boolean {
  const commit = older.commits.at(-1);
  return commit !== undefined && lacksCommit(newer, older.version, commit);
}
