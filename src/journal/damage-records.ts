import { pagesOf } from '../base/pages.js';
import type { Holder, Placement } from '../placement/layout.js';
import type { Journal, Note } from './journal.js';
import type { LayoutFinding } from './layouts/layout-journal.js';

const BAD_COPIES = 'suspect-shares';
const UNHEALTHY_FILES = 'unhealthy-files';
const MAX_COPIES_PER_FILE = 65_536;
const PAGE_NOTES = 1000;

/** `seen`: a read found the copy bad. `handled`: a repair has done what it can, and it remains. */
export type BadCopyStatus = 'seen' | 'handled';

export interface BadCopy extends Placement {
  readonly status: BadCopyStatus;
}

/** What is on record against one file. */
export interface FileDamage {
  readonly badCopies: readonly BadCopy[];
  /** The last look at the file found it unhealthy. */
  readonly isUnhealthy: boolean;
}

export const NO_DAMAGE: FileDamage = { badCopies: [], isUnhealthy: false };

/**
 * Remembers the bad copies and the unhealthy files that checks, repairs, restores and uploads have
 * found. A record only says where to look: the servers are asked again before anything is removed.
 */
export class DamageRecords {
  readonly #journal: Journal;

  constructor(journal: Journal) {
    this.#journal = journal;
  }

  async find(storageIndex: string): Promise<FileDamage> {
    const prefix = `${storageIndex}/`;
    const [notes, [foundAt]] = await Promise.all([
      this.#journal.listNotes(BAD_COPIES, { prefix, limit: MAX_COPIES_PER_FILE }),
      this.#journal.getNotes(UNHEALTHY_FILES, [storageIndex]),
    ]);
    const badCopies = notes.map(([key, status]): BadCopy => {
      const [share, ...server] = key.slice(prefix.length).split('/');
      const copy = { share: Number(share), server: server.join('/') };
      return { ...copy, status: status === 'handled' ? status : 'seen' };
    });
    return { badCopies, isUnhealthy: foundAt === true };
  }

  async hasUnhealthyFiles(): Promise<boolean> {
    return (await this.#journal.listNotes(UNHEALTHY_FILES, { prefix: '', limit: 1 })).length > 0;
  }

  async areUnhealthy(storageIndexes: readonly string[]): Promise<boolean[]> {
    const notes = await this.#journal.getNotes(UNHEALTHY_FILES, storageIndexes);
    return notes.map((note) => note === true);
  }

  /** Null clears the copies. */
  async markCopies(
    storageIndex: string,
    copies: readonly Placement[],
    status: BadCopyStatus | null,
  ): Promise<void> {
    if (copies.length === 0) return;
    const notes = copies.map(({ share, server }): Note => [
      `${storageIndex}/${share}/${server}`,
      status,
    ]);
    await this.#journal.setNotes(BAD_COPIES, notes);
  }

  /** The files that have a bad copy with which no repair has dealt. */
  async filesWithNewDamage(): Promise<Set<string>> {
    const files = new Set<string>();
    const query = { prefix: '', limit: PAGE_NOTES };
    for await (const page of pagesOf((after) =>
      this.#journal.listNotes(BAD_COPIES, { ...query, after }),
    )) {
      for (const [key, status] of page) {
        if (status !== 'handled') files.add(key.slice(0, key.indexOf('/')));
      }
    }
    return files;
  }

  /** Records what a reader met by chance: these bad copies, or else listings that lack some share. */
  async report(
    storageIndex: string,
    badCopies: readonly Placement[],
    listings: readonly Holder[] = [],
  ): Promise<void> {
    const known = (await this.find(storageIndex)).badCopies;
    const found = badCopies.filter((copy) => !isAmong(known, copy));
    if (found.length === 0 && badCopies.length > 0) return;
    await Promise.all([
      this.markCopies(storageIndex, found, 'seen'),
      this.#journal.setNotes(UNHEALTHY_FILES, [[storageIndex, true]]),
      this.#journal.narrowLayout(storageIndex, { corrupt: found, listings }),
    ]);
  }

  recordLayout(finding: LayoutFinding): Promise<void> {
    return this.#journal.recordLayout(finding);
  }

  /** Replaces the record of a file with what has just been found. It writes only what differs. */
  async update(storageIndex: string, earlier: FileDamage, finding: Finding): Promise<void> {
    const { bad, unasked, isUnhealthy } = finding;
    const found = bad.filter((copy) => !isAmong(earlier.badCopies, copy));
    const cleared = earlier.badCopies.filter(
      (copy) => !unasked.includes(copy.server) && !isAmong(bad, copy),
    );
    await Promise.all([
      this.markCopies(storageIndex, found, 'seen'),
      this.markCopies(storageIndex, cleared, null),
      isUnhealthy !== earlier.isUnhealthy &&
        this.#journal.setNotes(UNHEALTHY_FILES, [[storageIndex, isUnhealthy || null]]),
    ]);
  }
}

/** The result of a look at a file that read every copy on record as bad. */
export interface Finding {
  readonly bad: readonly Placement[];
  /** The servers that gave no answer. What is on record about them stays. */
  readonly unasked: readonly string[];
  readonly isUnhealthy: boolean;
}

export function isAmong(copies: readonly Placement[], { server, share }: Placement): boolean {
  return copies.some((copy) => copy.share === share && copy.server === server);
}
