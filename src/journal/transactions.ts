import type { Database } from 'better-sqlite3';
import type { Clock } from '../base/clock.js';
import { ignoreError } from '../base/ignore-error.js';
import { systemCodeOf, type WaybillError } from '../errors.js';
import type { RecordedEvent } from '../machine/events.js';
import { closedJournal, journalError } from './journal-errors.js';
import { versionOf } from './migrate.js';
import type { JournalOwner } from './owner.js';
import { recordServerStats } from './server-records.js';
import { perConnection } from './statement.js';

/** This limits how long a commit holds the write lock, and so how long other processes wait. */
const MAX_WRITES_PER_COMMIT = 1000;

const controls = perConnection((db) => ({
  beginRead: db.prepare('begin'),
  beginWrite: db.prepare('begin immediate'),
  commit: db.prepare('commit'),
  rollback: db.prepare('rollback'),
  mark: db.prepare('savepoint write'),
  undo: db.prepare('rollback to write'),
  unmark: db.prepare('release write'),
}));

interface PendingWrite {
  /**
   * Makes the changes, and returns a callback that resolves the caller's promise after the commit.
   */
  readonly apply: () => () => void;
  readonly reject: (error: WaybillError) => void;
  readonly events: readonly RecordedEvent[];
}

/**
 * Runs reads at once, and writes in groups that share a commit. A transaction never spans a turn
 * of the event loop, so several owners can share one connection.
 */
export class Transactions {
  private readonly waiting: PendingWrite[] = [];
  private cancelFlush: (() => void) | null = null;
  private closed = false;
  /** Set once SQLite has reported corruption. Further writes are refused, to avoid more damage. */
  private damage: WaybillError | null = null;
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #owner: JournalOwner;

  constructor(db: Database, clock: Clock, owner: JournalOwner) {
    this.#db = db;
    this.#clock = clock;
    this.#owner = owner;
  }

  /** Runs queries on one consistent view. */
  read<T>(query: () => T): Promise<T> {
    if (this.closed) return Promise.reject(closedJournal());
    try {
      return Promise.resolve(this.inTransaction('beginRead', query));
    } catch (error) {
      return Promise.reject(this.toJournalError(error));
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

  /** Commits pending writes, releases all uploads, and rejects later calls. */
  async close(): Promise<void> {
    if (this.closed) return;
    this.flushNow();
    const retired = this.#owner.registration && this.write(() => this.#owner.unregister());
    this.closed = true;
    this.flushNow();
    // If this write fails, as on a full disk, the uploads are taken over like a dead owner's.
    await retired?.catch(ignoreError);
  }

  private flushNow(): void {
    this.cancelFlush?.();
    this.cancelFlush = null;
    while (this.waiting.length > 0) this.flush();
  }

  private flushSoon(): void {
    this.cancelFlush ??= this.#clock.after(0, () => {
      this.cancelFlush = null;
      this.flush();
      if (this.waiting.length > 0) this.flushSoon();
    });
  }

  private flush(): void {
    const group = this.waiting.splice(0, MAX_WRITES_PER_COMMIT);
    const { registration } = this.#owner;
    try {
      if (this.damage) throw this.damage;
      for (const settle of this.inTransaction('beginWrite', () => this.applyAll(group))) settle();
    } catch (error) {
      this.#owner.registration = registration;
      const failure = this.toJournalError(error);
      for (const write of group) write.reject(failure);
    }
  }

  private applyAll(group: readonly PendingWrite[]): (() => void)[] {
    const { mark, undo, unmark } = controls(this.#db);
    // A newer release may have migrated the journal since it was opened.
    versionOf(this.#db);
    this.#owner.heartbeat();
    const appended: (readonly RecordedEvent[])[] = [];
    const outcomes = group.map((write) => {
      const { registration } = this.#owner;
      let settle: () => void;
      mark.run();
      try {
        settle = write.apply();
        appended.push(write.events);
      } catch (error) {
        if (!affectsOneWrite(error)) throw error;
        undo.run();
        this.#owner.registration = registration;
        settle = () => write.reject(this.toJournalError(error));
      }
      unmark.run();
      return settle;
    });
    recordServerStats(this.#db, appended);
    return outcomes;
  }

  private inTransaction<T>(begin: 'beginRead' | 'beginWrite', work: () => T): T {
    const control = controls(this.#db);
    control[begin].run();
    try {
      const result = work();
      control.commit.run();
      return result;
    } catch (error) {
      // After some errors, a full disk among them, SQLite has rolled back already.
      if (this.#db.inTransaction) control.rollback.run();
      throw error;
    }
  }

  private toJournalError(error: unknown): WaybillError {
    const explained = journalError(this.#db.name, error);
    if (explained !== error && explained.code === 'JOURNAL_CORRUPT') this.damage = explained;
    return explained;
  }
}

/** Whether an error affects only one write, so that the rest of its group can still commit. */
function affectsOneWrite(error: unknown): boolean {
  const code = systemCodeOf(error) ?? '';
  return !code.startsWith('SQLITE_') || /^SQLITE_(CONSTRAINT|TOOBIG|MISMATCH)/.test(code);
}
