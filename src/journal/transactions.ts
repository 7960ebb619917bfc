import type { Database } from 'better-sqlite3';
import type { Clock } from '../base/clock.js';
import { systemCodeOf, type WaybillError } from '../errors.js';
import type { RecordedEvent } from '../machine/events.js';
import { closedJournal, journalError } from './journal-errors.js';
import { versionOf } from './migrate.js';
import type { Owner } from './owner.js';
import { tallyAnswers } from './server-records.js';
import { perConnection } from './statement.js';

/** Bounds how long the write lock is held, and other processes wait. */
const WRITES_PER_COMMIT = 1000;

const controls = perConnection((db) => ({
  beginRead: db.prepare('begin'),
  beginWrite: db.prepare('begin immediate'),
  commit: db.prepare('commit'),
  rollback: db.prepare('rollback'),
  mark: db.prepare('savepoint write'),
  undo: db.prepare('rollback to write'),
  unmark: db.prepare('release write'),
}));

interface Write {
  /** Makes the changes, and returns how to tell the caller once they are committed. */
  readonly apply: () => () => void;
  readonly reject: (error: WaybillError) => void;
  readonly events: readonly RecordedEvent[];
}

/**
 * Runs reads at once, and writes in groups that share a commit. A transaction never spans a turn
 * of the event loop, so several owners can share one connection.
 */
export class Transactions {
  private readonly waiting: Write[] = [];
  private cancelFlush: (() => void) | null = null;
  private closed = false;
  /** Set once SQLite has found the file damaged. Writing to it could only make that worse. */
  private damage: WaybillError | null = null;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly owner: Owner,
  ) {}

  /** Runs queries on one consistent view. */
  read<T>(query: () => T): Promise<T> {
    if (this.closed) return Promise.reject(closedJournal());
    try {
      return Promise.resolve(this.within('beginRead', query));
    } catch (error) {
      return Promise.reject(this.explain(error));
    }
  }

  /** Resolves once the change is committed. `events` are those that it appends. */
  write<T>(change: () => T, events: readonly RecordedEvent[] = []): Promise<T> {
    if (this.closed) return Promise.reject(closedJournal());
    return new Promise((resolve, reject) => {
      const apply = () => {
        const result = change();
        return () => resolve(result);
      };
      this.waiting.push({ apply, reject, events });
      this.flushSoon();
    });
  }

  /** Commits what is waiting, gives up every upload, and takes no more. */
  async close(): Promise<void> {
    if (this.closed) return;
    this.flushNow();
    const retired = this.owner.registration && this.write(() => this.owner.retire());
    this.closed = true;
    this.flushNow();
    // An owner that cannot say so, on a full disk perhaps, loses its uploads as a dead one does.
    await retired?.catch(() => undefined);
  }

  private flushNow(): void {
    this.cancelFlush?.();
    this.cancelFlush = null;
    while (this.waiting.length > 0) this.flush();
  }

  private flushSoon(): void {
    this.cancelFlush ??= this.clock.after(0, () => {
      this.cancelFlush = null;
      this.flush();
      if (this.waiting.length > 0) this.flushSoon();
    });
  }

  private flush(): void {
    const group = this.waiting.splice(0, WRITES_PER_COMMIT);
    const { registration } = this.owner;
    try {
      if (this.damage) throw this.damage;
      for (const tell of this.within('beginWrite', () => this.applyAll(group))) tell();
    } catch (error) {
      this.owner.registration = registration;
      const failure = this.explain(error);
      for (const write of group) write.reject(failure);
    }
  }

  private applyAll(group: readonly Write[]): (() => void)[] {
    const { mark, undo, unmark } = controls(this.db);
    // A newer release may have migrated the journal since it was opened.
    versionOf(this.db);
    this.owner.beat();
    const appended: (readonly RecordedEvent[])[] = [];
    const outcomes = group.map((write) => {
      const { registration } = this.owner;
      let tell: () => void;
      mark.run();
      try {
        tell = write.apply();
        appended.push(write.events);
      } catch (error) {
        if (!isOwnFault(error)) throw error;
        undo.run();
        this.owner.registration = registration;
        tell = () => write.reject(this.explain(error));
      }
      unmark.run();
      return tell;
    });
    tallyAnswers(this.db, appended);
    return outcomes;
  }

  private within<T>(begin: 'beginRead' | 'beginWrite', work: () => T): T {
    const control = controls(this.db);
    control[begin].run();
    try {
      const result = work();
      control.commit.run();
      return result;
    } catch (error) {
      // After some errors, a full disk among them, SQLite has rolled back already.
      if (this.db.inTransaction) control.rollback.run();
      throw error;
    }
  }

  private explain(error: unknown): WaybillError {
    const explained = journalError(this.db.name, error);
    if (explained !== error && explained.code === 'JOURNAL_CORRUPT') this.damage = explained;
    return explained;
  }
}

/** Whether an error is about one write, and says nothing of the database or of its neighbours. */
function isOwnFault(error: unknown): boolean {
  const code = systemCodeOf(error) ?? '';
  return !code.startsWith('SQLITE_') || /^SQLITE_(CONSTRAINT|TOOBIG|MISMATCH)/.test(code);
}
