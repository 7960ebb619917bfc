/* Gives the space of deleted rows back to the disk. */
import type { Database } from 'better-sqlite3';

/** A new journal has this mode. An older one gets it when it is first rewritten. */
export const INCREMENTAL_VACUUM = 'auto_vacuum = incremental';

const PAGES_PER_STEP = 2048;
/** Less free space than this part of the file is soon used again. */
const MIN_FREE_PART = 0.1;
const REWRITE = { minFreePart: 0.5, maxLiveBytes: 128 * 2 ** 20 };

/** How the journal can be made smaller now, if that is worth the while. */
export function wayToShrink(db: Database): 'steps' | 'rewrite' | undefined {
  const pages = numberOf(db, 'page_count');
  const free = numberOf(db, 'freelist_count');
  if (numberOf(db, 'auto_vacuum') !== 0) return free > MIN_FREE_PART * pages ? 'steps' : undefined;
  // A rewrite keeps other processes waiting, and they wait only so long.
  const isQuick = (pages - free) * numberOf(db, 'page_size') <= REWRITE.maxLiveBytes;
  return isQuick && free > REWRITE.minFreePart * pages ? 'rewrite' : undefined;
}

/** Returns whether there may be more. */
export function releaseSomePages(db: Database): boolean {
  db.exec(`pragma incremental_vacuum(${PAGES_PER_STEP})`);
  return numberOf(db, 'freelist_count') > 0;
}

/** Call it outside a transaction. */
export function rewrite(db: Database): void {
  db.pragma(INCREMENTAL_VACUUM);
  db.exec('vacuum');
}

function numberOf(db: Database, pragma: string): number {
  return Number(db.pragma(pragma, { simple: true }));
}
