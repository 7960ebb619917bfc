import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { systemClock, type Clock } from '../base/clock.js';
import { systemCodeOf } from '../errors.js';
import { journalError } from './journal-errors.js';
import type { Journal } from './journal.js';
import type { Liveness } from './liveness.js';
import { openThreadedJournal } from './threaded-journal.js';

export interface JournalOptions {
  /** The database. It is made, with its folder, if it does not exist. */
  readonly path: string;
  readonly clock: Clock;
  /**
   * False keeps the journal on the calling thread. So does a clock other than the system's, or a
   * `liveness`, since neither can cross to a worker.
   */
  readonly thread?: boolean;
  readonly liveness?: Liveness;
}

/** Opens a journal as a new owner, in a worker thread where it can. */
export async function openJournal(options: JournalOptions): Promise<Journal> {
  const { clock, liveness, thread = true } = options;
  const path = resolve(options.path);
  try {
    createPrivately(path);
    const script = thread && clock === systemClock && !liveness ? workerScript() : undefined;
    if (script) return await openThreadedJournal(script, path);
    // Imported only here, so that a thread that has a worker loads neither Kysely nor the addon.
    const { openJournalFile } = await import('./sqlite-journal.js');
    return await openJournalFile(path, { clock, liveness });
  } catch (error) {
    throw journalError(path, error);
  }
}

/**
 * SQLite gives its log the mode of the database. An existing file must not be opened here, because
 * closing any descriptor of a file drops all of the process's locks on it.
 */
function createPrivately(path: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    if (systemCodeOf(error) !== 'EEXIST') throw error;
  }
}

/** A bundle has no such file, and a CommonJS one has no URL to look for it from. */
function workerScript(): URL | undefined {
  if (!URL.canParse(import.meta.url)) return undefined;
  const script = new URL('./journal-worker.js', import.meta.url);
  return existsSync(script) ? script : undefined;
}
