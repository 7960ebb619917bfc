import { statSync } from 'node:fs';
import Sqlite, { type Database } from 'better-sqlite3';
import { sleep, type Clock } from '../base/clock.js';
import { systemCodeOf } from '../errors.js';
import { checkAddon } from './check-sqlite-addon.js';
import { corruptJournal, journalError } from './journal-errors.js';
import { migrate, versionOf } from './migrate.js';
import { INCREMENTAL_VACUUM } from './shrink.js';

const LOCK_TIMEOUT_MS = 15_000;
const RETRY_MS = 20;
const MIN_DATABASE_BYTES = 512;
/**
 * A journal up to this size gets an integrity check when opened. A larger one would be too slow.
 */
const MAX_CHECKED_BYTES = 16 * 2 ** 20;

const SETTINGS = [
  'synchronous = full',
  // On macOS, a plain fsync does not flush the drive's cache.
  'fullfsync = on',
  'journal_mode = wal',
  `journal_size_limit = ${8 * 2 ** 20}`,
  'cache_size = -4096',
  'temp_store = memory',
  'secure_delete = fast',
];

/** Opens an existing file as a journal. Nothing is written until it is known to be a journal. */
export async function openDatabase(path: string, clock: Clock): Promise<Database> {
  checkAddon();
  const giveUpAt = clock.now() + LOCK_TIMEOUT_MS;
  for (;;) {
    try {
      return connect(path);
    } catch (error) {
      // When two processes enable WAL at once, SQLite fails without waiting for the lock.
      const busy = systemCodeOf(error)?.startsWith('SQLITE_BUSY') === true;
      if (!busy || clock.now() >= giveUpAt) throw journalError(path, error);
      await sleep(clock, RETRY_MS * (1 + clock.random()));
    }
  }
}

function connect(path: string): Database {
  // A writable connection checkpoints a leftover WAL when it closes. So a file that has one is
  // inspected read-only, in case it turns out not to be a sound journal.
  const hasLog = sizeOf(`${path}-wal`) > 0;
  if (hasLog) {
    const reader = new Sqlite(path, { readonly: true, timeout: LOCK_TIMEOUT_MS });
    try {
      checkIntegrity(reader);
    } finally {
      reader.close();
    }
  }
  const db = new Sqlite(path, { timeout: LOCK_TIMEOUT_MS });
  try {
    if (!hasLog) checkIntegrity(db);
    // This mode can be chosen only before the first page is written.
    if (sizeOf(path) === 0) db.pragma(INCREMENTAL_VACUUM);
    for (const setting of SETTINGS) db.pragma(setting);
    migrate(db);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

function checkIntegrity(db: Database): void {
  const bytes = sizeOf(db.name);
  if (bytes > 0 && bytes < MIN_DATABASE_BYTES) {
    throw corruptJournal(db.name, 'it is too short to be a database');
  }
  if (versionOf(db) === 0 || bytes > MAX_CHECKED_BYTES) return;
  const verdict = String(db.pragma('quick_check(1)', { simple: true }));
  if (verdict !== 'ok') throw corruptJournal(db.name, verdict.split('\n').at(-1) ?? verdict);
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}
