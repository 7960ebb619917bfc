/* Drops old history in many short transactions, so that other processes can write between them. */
import type { Database } from 'better-sqlite3';
import {
  dropAuditOfPrunedRuns,
  dropDisposableUploads,
  dropOldRecords,
  markOldRuns,
} from './expire.js';
import { journalError } from './journal-errors.js';
import { pruneStep, type PruneStep, type PruneTimes } from './prune.js';
import { deleteOldEvents, type Retention } from './runs/audit-table.js';
import { markRunsPruned } from './runs/run-table.js';
import { releaseSomePages, rewrite, wayToShrink } from './shrink.js';
import type { Transactions } from './transactions.js';

type Pruned = Pick<PruneStep, 'uploads' | 'events'>;

export class HistoryDropper {
  readonly #db: Database;
  readonly #run: Transactions;

  constructor(db: Database, run: Transactions) {
    this.#db = db;
    this.#run = run;
  }

  async prune(before: number): Promise<Pruned> {
    const pruned = await this.#pruneUploads({ successesBefore: before, failuresBefore: before });
    await this.#run.write(() => markRunsPruned(this.#db, before));
    await this.dropEntries('month', before);
    await this.dropEntries('until pruned', before);
    return pruned;
  }

  async expire(times: PruneTimes): Promise<Pruned> {
    const db = this.#db;
    const { successesBefore, failuresBefore } = times;
    const pruned = await this.#pruneUploads(times);
    await this.#inSteps(() => dropDisposableUploads(db, successesBefore));
    await this.#run.write(() => markOldRuns(db, times));
    await this.dropEntries('month', successesBefore);
    await this.#inSteps(() => dropAuditOfPrunedRuns(db, successesBefore));
    await this.dropEntries('until pruned', failuresBefore);
    await this.dropEntries('always', failuresBefore);
    await this.#run.write(() => dropOldRecords(db, times));
    await this.#shrink();
    return pruned;
  }

  dropEntries(keep: Retention, before: number): Promise<void> {
    return this.#inSteps(() => deleteOldEvents(this.#db, keep, before));
  }

  async #pruneUploads(times: PruneTimes): Promise<Pruned> {
    const pruned = { uploads: 0, events: 0 };
    for (let after: number | null = 0; after !== null;) {
      const from = after;
      const step: PruneStep = await this.#run.write(() => pruneStep(this.#db, times, from));
      pruned.uploads += step.uploads;
      pruned.events += step.events;
      after = step.next;
    }
    return pruned;
  }

  async #shrink(): Promise<void> {
    const db = this.#db;
    const way = await this.#run.read(() => wayToShrink(db));
    if (way === 'steps') await this.#inSteps(() => releaseSomePages(db));
    try {
      if (way === 'rewrite') rewrite(db);
    } catch (error) {
      throw journalError(db.name, error);
    }
  }

  async #inSteps(step: () => boolean): Promise<void> {
    for (let hasMore = true; hasMore;) hasMore = await this.#run.write(step);
  }
}
