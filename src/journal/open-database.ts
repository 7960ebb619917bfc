import { statSync } from 'node:fs';
import Sqlite, { type Database } from 'better-sqlite3';
import { sleep, type Clock } from '../base/clock.js';
import { systemCodeOf } from '../errors.js';
import { corruptJournal, journalError } from './journal-errors.js';
import { migrate, versionOf } from './migrate.js';

const LOCK_WAIT_MS = 15_000;
const RETRY_MS = 20;
const MIN_DATABASE_BYTES = 512;
/** Up to this size every page is checked at opening. Beyond it that would slow each command. */
const CHECKED_BYTES = 16 * 2 ** 20;

const SETTINGS = [
  'synchronous = full',
  // On macOS a plain fsync stops short of the disk.
  'fullfsync = on',
  'journal_mode = wal',
  `journal_size_limit = ${8 * 2 ** 20}`,
  'cache_size = -4096',
  'temp_store = memory',
  'secure_delete = fast',
];

/** Opens an existing file as a journal. Nothing is written until it is known to be one. */
export async function openDatabase(path: string, clock: Clock): Promise<Database> {
  const giveUpAt = clock.now() + LOCK_WAIT_MS;
  for (;;) {
    try {
      return connect(path);
    } catch (error) {
      // SQLite does not wait for the lock that two processes need to turn WAL on at once.
      const busy = systemCodeOf(error)?.startsWith('SQLITE_BUSY') === true;
      if (!busy || clock.now() >= giveUpAt) throw journalError(path, error);
      await sleep(clock, RETRY_MS * (1 + clock.random()));
    }
  }
}

function connect(path: string): Database {
  // A connection that may write folds a leftover log into the database as it closes.
  const hasLog = sizeOf(`${path}-wal`) > 0;
  if (hasLog) {
    const reader = new Sqlite(path, { readonly: true, timeout: LOCK_WAIT_MS });
    try {
      inspect(reader);
    } finally {
      reader.close();
    }
  }
  const db = new Sqlite(path, { timeout: LOCK_WAIT_MS });
  try {
    if (!hasLog) inspect(db);
    for (const setting of SETTINGS) db.pragma(setting);
    migrate(db);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

function inspect(db: Database): void {
  const bytes = sizeOf(db.name);
  if (bytes > 0 && bytes < MIN_DATABASE_BYTES) {
    throw corruptJournal(db.name, 'it is too short to be a database');
  }
  if (versionOf(db) === 0 || bytes > CHECKED_BYTES) return;
  const verdict = String(db.pragma('quick_check(1)', { simple: true }));
  if (verdict !== 'ok') throw corruptJournal(db.name, verdict.split('\n').at(-1) ?? verdict);
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}
