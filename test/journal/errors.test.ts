import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { MIGRATIONS } from '../../migrations/index.js';
import { systemClock } from '../../src/base/clock.js';
import { migrate } from '../../src/journal/migrate.js';
import { openJournal } from '../../src/journal/open-journal.js';
import { answer, answers, newUpload, step } from './samples.js';
import { sharedDatabase, withCode } from './shared-database.js';

const root = mkdtempSync(join(tmpdir(), 'waybill-journal-'));
afterAll(() => rmSync(root, { recursive: true }));
const newPath = () => join(mkdtempSync(join(root, 'case-')), 'journal.sqlite');
const open = (path) => openJournal({ path, clock: systemClock });

async function usedJournal() {
  const path = newPath();
  const journal = await open(path);
  await journal.create(newUpload('a'));
  await journal.append('a', { events: answers(2, 500) });
  await journal.close();
  return path;
}

const withSql = (text) => (path) => new Sqlite(path).exec(text).close();
const withBytes = (change) => (path) => writeFileSync(path, change(readFileSync(path)));

test('a full disk fails the commit, and the journal works again when room returns', async () => {
  const { db, open } = sharedDatabase();
  const journal = open();
  const other = open('other');
  await journal.create(newUpload('a'));
  db.pragma(`max_page_count = ${db.pragma('page_count', { simple: true })}`);
  const big = newUpload('b', { secrets: { content: new Uint8Array(100_000) } });
  const failures = await Promise.allSettled([
    journal.append('a', { events: answers(2, 3) }),
    journal.append('a', { events: answers(4, 500) }),
    other.create(big),
  ]);
  for (const { reason } of failures) {
    expect(reason).toMatchObject(withCode('JOURNAL_FAILED', /disk is full\. Free some space/));
    expect(reason.cause.code).toBe('SQLITE_FULL');
  }
  expect((await journal.find('a')).lastSeq).toBe(1);
  expect(await journal.serverRecords()).toEqual([]);

  db.pragma('max_page_count = 100000');
  await expect(journal.append('a', { events: answers(501, 502) })).rejects.toMatchObject(
    withCode('JOURNAL_FAILED', /cannot follow/),
  );
  await journal.append('a', { events: answers(2, 500) });
  // The number that `other` drew in the failed commit may go to somebody else.
  await open('third').create(newUpload('c'));
  await other.create(big);
  await expect(other.append('c', { events: answers(2, 2) })).rejects.toMatchObject(
    withCode('DISPLACED'),
  );
});

test.each([
  ['text', withBytes(() => 'Not a database.\n'.repeat(500)), 'JOURNAL_CORRUPT'],
  ['one byte', withBytes(() => 'x'), 'JOURNAL_CORRUPT'],
  ['half a journal', withBytes((bytes) => bytes.subarray(0, bytes.length / 2)), 'JOURNAL_CORRUPT'],
  ['a ruined page', withBytes((bytes) => bytes.fill(0xff, bytes.length - 4096)), 'JOURNAL_CORRUPT'],
  ["another program's", withSql('pragma application_id = 7'), 'JOURNAL_CORRUPT'],
  [
    'an unmarked database',
    withSql('pragma application_id = 0; pragma user_version = 0; pragma journal_mode = delete'),
    'JOURNAL_CORRUPT',
  ],
  ["a newer release's", withSql('pragma user_version = 99'), 'JOURNAL_TOO_NEW'],
])('%s is refused and left untouched', async (_, damage, code) => {
  const path = await usedJournal();
  damage(path);
  const before = readFileSync(path);
  await expect(open(path)).rejects.toMatchObject(withCode(code, /left as it is/));
  expect(readFileSync(path).equals(before)).toBe(true);
});

test("the log that a newer release's crash left is untouched too", async () => {
  const live = await usedJournal();
  const crashed = newPath();
  const db = new Sqlite(live).exec('pragma user_version = 99');
  for (const suffix of ['', '-wal']) copyFileSync(live + suffix, crashed + suffix);
  db.close();
  const read = () => Buffer.concat([readFileSync(crashed), readFileSync(`${crashed}-wal`)]);
  const before = read();
  await expect(open(crashed)).rejects.toMatchObject(withCode('JOURNAL_TOO_NEW'));
  expect(read().equals(before)).toBe(true);
});

test('an open journal stops writing once a newer release has migrated it', async () => {
  const { db, open } = sharedDatabase();
  const journal = open();
  await journal.create(newUpload('a'));
  db.pragma('user_version = 99');
  await expect(journal.append('a', { events: answers(2, 2) })).rejects.toMatchObject(
    withCode('JOURNAL_TOO_NEW'),
  );
});

test('a path that cannot be a journal says so', async () => {
  await expect(open(root)).rejects.toMatchObject(withCode('JOURNAL_FAILED', /is a file/));
});

test('a migration that fails changes nothing, and a later one applies alone', () => {
  const db = new Sqlite(':memory:');
  const extra = (schema) => [schema.createTable('extra').addColumn('n', 'integer')];
  expect(() => migrate(db, [...MIGRATIONS, extra, extra])).toThrow(/already exists/);
  expect(db.prepare('select name from sqlite_schema').all()).toEqual([]);
  migrate(db);
  migrate(db, [...MIGRATIONS, extra]);
  expect(db.pragma('user_version', { simple: true })).toBe(MIGRATIONS.length + 1);
});

test.each([
  ['update events set event = \'{"type":\'', 'JOURNAL_CORRUPT'],
  ["update events set event = 'null'", 'JOURNAL_CORRUPT'],
  ["update events set event = json_remove(event, '$.terms')", 'JOURNAL_CORRUPT'],
  ["update events set event = json_remove(event, '$.status')", 'JOURNAL_CORRUPT'],
  ["update events set event = json_set(event, '$.type', 'unknown')", 'JOURNAL_CORRUPT'],
  ["update events set event = json_set(event, '$.time', 'noon')", 'JOURNAL_CORRUPT'],
  ["update events set state = 'constructor'", 'JOURNAL_CORRUPT'],
  ['delete from events where seq = 2', 'JOURNAL_CORRUPT'],
  ['delete from events where seq = 3', 'JOURNAL_CORRUPT'],
  ["update uploads set summary = '{}'", 'JOURNAL_CORRUPT'],
  ["update uploads set metadata = ''", 'JOURNAL_CORRUPT'],
  ["update secrets set locator = 'hunter2'", 'JOURNAL_CORRUPT'],
  ['drop table snapshots', 'JOURNAL_CORRUPT'],
  ['update events set schema = 3', 'JOURNAL_TOO_NEW'],
])('after "%s", a claim gives %s', async (damage, code) => {
  const { db, open } = sharedDatabase();
  const journal = open();
  await journal.create(newUpload('a'));
  await journal.append('a', { events: answers(2, 3) });
  db.exec(damage);
  await expect(journal.claim('a')).rejects.toMatchObject(withCode(code, /^(?!.*hunter2)/));
});

test.each([
  ['a reply with a field missing', answer(2, 's', { op: 'abort' })],
  ['a status code as text', answer(2, 's', { op: 'renew', held: 1, httpStatus: 'OK' })],
  ['an unknown fault', answer(2, 's', { op: 'list', status: 'odd', message: '', jitter: 0 })],
  ['a negative latency', answer(2, 's', { op: 'renew', held: true, latencyMs: -5 })],
  [
    'more servers than an export may have',
    step(2, 'query', {
      type: 'prepared',
      size: 99,
      storageIndex: 'a',
      shareBytes: 99,
      servers: Array.from({ length: 4096 }, (_, index) => ({ id: `s${index}`, kind: 'own' })),
    }),
  ],
])('an event with %s is read as it was written', async (_, recorded) => {
  const journal = sharedDatabase().open();
  await journal.create(newUpload('a'));
  await journal.append('a', { events: [recorded] });
  expect(await journal.readEvents('a', { after: 1, limit: 1 })).toEqual([recorded]);
});

test('a damaged snapshot gives way to the events', async () => {
  const journal = sharedDatabase().open();
  await journal.create(newUpload('a'));
  const snapshot = { seq: 2, version: 1, json: '{"value":' };
  await journal.append('a', { events: [step(2, 'query')], snapshot });
  expect(await journal.claim('a')).toMatchObject({ snapshot: null, events: { length: 2 } });
});

test('randomly damaged JSON is read as an event, or refused as corrupt', async () => {
  const { db, open } = sharedDatabase();
  const journal = open();
  await journal.create(newUpload('a'));
  const json = JSON.stringify(newUpload('a').first.event);
  const spliced = fc
    .tuple(fc.nat(json.length), fc.nat(20), fc.string())
    .map(([at, cut, text]) => json.slice(0, at) + text + json.slice(at + cut));
  const property = fc.asyncProperty(fc.oneof(spliced, fc.json()), async (damaged) => {
    db.prepare('update events set event = ?').run(damaged);
    await journal.readEvents('a', { after: 0, limit: 1 }).then(
      ([read]) => expect(read.event.terms.needed).toBeTypeOf('number'),
      (error) => expect(error).toMatchObject(withCode('JOURNAL_CORRUPT')),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});
