import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { openJournal } from '../../src/journal/open-journal.js';
import { RealTimeFixture } from '../support/real-time-fixture.js';

test.each(['a new journal', 'one of an earlier release'])(
  '%s gives its free space back',
  async (age) => {
    const path = new RealTimeFixture().at('journal.sqlite');
    if (age !== 'a new journal') new Database(path).exec('pragma journal_mode = wal').close();
    const journal = await openJournal({ path, clock: systemClock });
    const keys = Array.from({ length: 200 }, (_, index) => `${index}`);
    await journal.setNotes(
      'space',
      keys.map((key) => [key, key.padEnd(50_000)]),
    );
    await journal.setNotes(
      'space',
      keys.slice(1).map((key) => [key, null]),
    );
    const pragma = (name) => {
      const db = new Database(path, { readonly: true });
      const value = db.pragma(name, { simple: true });
      db.close();
      return value;
    };
    expect(pragma('auto_vacuum')).toBe(age === 'a new journal' ? 2 : 0);
    expect(pragma('page_count')).toBeGreaterThan(2000);

    await journal.expire({ successesBefore: 0, failuresBefore: 0 });

    expect(pragma('page_count')).toBeLessThan(100);
    expect(pragma('auto_vacuum')).toBe(2);
    expect(await journal.getNotes('space', ['0'])).toEqual(['0'.padEnd(50_000)]);
    await journal.close();
  },
);
