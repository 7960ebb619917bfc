import Sqlite from 'better-sqlite3';
import { expect } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { openJournalOver } from '../../src/journal/sqlite-journal.js';

/** One database in memory, for owners whose time and death a test decides. */
export function sharedDatabase() {
  const db = new Sqlite(':memory:');
  const dead = new Set();
  let now = 1_000_000;
  const clock = { ...systemClock, now: () => now };
  return {
    db,
    open: (self = 'one') =>
      openJournalOver(db, { clock, liveness: { self, isAlive: (other) => !dead.has(other) } }),
    kill: (name) => dead.add(name),
    advance: (ms) => (now += ms),
    changes: () => db.prepare('select total_changes()').pluck().get(),
  };
}

export const withCode = (code, message = /./) => ({
  name: 'WaybillError',
  code,
  message: expect.stringMatching(message),
});
