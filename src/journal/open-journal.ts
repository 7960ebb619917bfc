import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { systemClock, type Clock } from '../base/clock.js';
import { systemCodeOf } from '../errors.js';
import { findWorkerEntry } from '../workers/worker-thread.js';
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
    const useThread = thread && clock === systemClock && !liveness;
    const entry = useThread && findJournalWorker();
    if (entry) return await openThreadedJournal(entry, path);
    // The import is dynamic so that, with a worker, this thread loads neither Kysely nor SQLite.
    const { openJournalFile } = await import('./sqlite-journal.js');
    return await openJournalFile(path, { clock, liveness });
  } catch (error) {
    throw journalError(path, error);
  }
}

/**
 * The package has the worker bundled too, for the command. That copy starts in a third of the time,
 * since Kysely is some 250 modules, so the library takes it when it runs from the package.
 */
function findJournalWorker(): URL | undefined {
  const entry = findWorkerEntry(() => new URL('./journal-worker.js', import.meta.url));
  if (!entry) return undefined;
  const bundled = entry.href.replace(/\/dist\/src\/journal\/(?=[^/]+$)/, '/dist/bin/');
  return findWorkerEntry(() => new URL(bundled)) ?? entry;
}

/**
 * Creates the database file with access for its owner alone. SQLite gives its log the same mode.
 * An existing file must not be opened here, because closing any descriptor of a file drops all of
 * the process's locks on it.
 */
function createPrivately(path: string): void {
  const folder = dirname(resolve(path));
  // On Windows, a recursive mkdir of a drive's root throws.
  if (dirname(folder) !== folder) mkdirSync(folder, { recursive: true, mode: 0o700 });
  try {
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    if (systemCodeOf(error) !== 'EEXIST') throw error;
  }
}
