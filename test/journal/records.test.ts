import { expect, test } from 'vitest';
import { answer, answers, newUpload, step, summary } from './samples.js';
import { sharedDatabase, withCode } from './shared-database.js';

const ALL = { after: 0, limit: 100_000 };
const ids = (records) => records.map((record) => record.id).join('');

async function journalWith(...uploads) {
  const shared = sharedDatabase();
  const journal = shared.open();
  await Promise.all(uploads.map((id) => journal.create(newUpload(id))));
  return { ...shared, journal };
}

function succeed(journal, id, outcome, seq = 2) {
  return journal.append(id, {
    events: [step(seq, 'succeed')],
    summary: summary(outcome),
    secrets: { cap: `cap-${id}`, verifyCap: `verify-${id}` },
  });
}

test('events come back as they went in, a page at a time', async () => {
  const { journal } = await journalWith('a');
  const events = [...answers(2, 50), step(51, 'retry', { note: '\0\ud800"😀', time: 1.5 })];
  await journal.append('a', { events });
  expect(await journal.readEvents('a', ALL)).toEqual([newUpload('a').first, ...events]);
  expect(await journal.readEvents('a', { after: 17, limit: 3 })).toEqual(events.slice(16, 19));
  expect(await journal.readEvents('a', { after: 51, limit: 3 })).toEqual([]);
  expect(await journal.find('a')).toMatchObject({ state: 'retry', lastSeq: 51, updatedAt: 1.5 });
});

test('writes share a commit, and a refused one leaves no trace and fails no other', async () => {
  const { journal, db } = await journalWith('a', 'b', 'c');
  const inTransaction: boolean[] = [];
  const outcomes = await Promise.allSettled([
    journal.append('a', { events: answers(2, 3) }).then(() => {
      inTransaction.push(db.inTransaction);
      return db.prepare("select last_seq from uploads where id = 'c'").pluck().get();
    }),
    journal.append('b', { events: answers(3, 4) }),
    journal.append('b', { events: [...answers(2, 30), step(99, 'fail')], secrets: { cap: 'x' } }),
    journal.create(newUpload('a')),
    journal.append('nobody', { events: answers(2, 3) }),
    journal.append('c', { events: answers(2, 5) }),
  ]);
  expect(outcomes.map((outcome) => outcome.reason?.code ?? outcome.value)).toEqual([
    5,
    'JOURNAL_FAILED',
    'INTERNAL',
    'JOURNAL_FAILED',
    'UPLOAD_NOT_FOUND',
    undefined,
  ]);
  expect(inTransaction).toEqual([false]);
  expect((await journal.claim('b')).secrets).toEqual(newUpload('b').secrets);
  expect(db.prepare('select count(*) from events').pluck().get()).toBe(3 + 2 + 4);
  expect((await journal.serverRecords()).map((record) => record.responses)).toEqual([2, 2, 1, 1]);
});

test('a claim has the secrets, the snapshot and the events after it, until the end', async () => {
  const { journal } = await journalWith('a');
  const secrets = {
    key: Uint8Array.of(1),
    content: new Uint8Array(0),
    fingerprints: Uint8Array.of(2),
  };
  const snapshot = { seq: 8, version: 1, json: '{"value":"transfer"}' };
  await journal.append('a', { events: answers(2, 10), secrets, snapshot });
  await journal.append('a', { events: [], secrets: { cap: 'cap' } });
  await Promise.all([2, 1].map((byte) => journal.saveCheckpoint('a', Uint8Array.of(byte))));
  const locator = { path: '/data/a' };
  expect(await journal.claim('a')).toMatchObject({
    record: { cap: null },
    secrets: { ...secrets, locator, cap: 'cap' },
    snapshot,
    events: answers(2, 10).slice(-2),
  });
  expect(await journal.loadCheckpoints('a')).toEqual([Uint8Array.of(2), Uint8Array.of(1)]);

  await journal.append('a', { events: [step(11, 'succeed')] });
  const finished = await journal.claim('a');
  expect(finished).toMatchObject({ record: { cap: 'cap', running: false }, snapshot: null });
  expect(finished.secrets).toEqual({ locator, cap: 'cap' });
  expect(await journal.loadCheckpoints('a')).toEqual([]);
  expect(await journal.claimUnfinished()).toEqual([]);
});

test('an upload is found by a unique prefix, in which nothing is a wildcard', async () => {
  const { journal } = await journalWith('ab', 'abc', 'bcd', 'bce');
  expect((await journal.find('ab')).id).toBe('ab');
  expect((await journal.find('abc')).id).toBe('abc');
  for (const prefix of ['bc', '']) {
    await expect(journal.find(prefix)).rejects.toMatchObject(withCode('INVALID_ARGUMENT'));
  }
  for (const prefix of ['%', 'a_', '*', 'abcd']) {
    await expect(journal.find(prefix)).rejects.toMatchObject(withCode('UPLOAD_NOT_FOUND'));
  }
});

test('uploads are listed and counted by state, in each order', async () => {
  const { journal } = await journalWith('a', 'b', 'c', 'd', 'e');
  await succeed(journal, 'd', {});
  await journal.append('a', { events: [step(2, 'fail')] });
  await succeed(journal, 'b', {});
  const list = async (query) => ids(await journal.list({ limit: 10, ...query }));
  expect(await list({ order: 'created', after: 1, limit: 3 })).toBe('bcd');
  expect(await list({ order: 'newest' })).toBe('edcba');
  expect(await list({ order: 'newest', after: 4, states: ['fail', 'prepare'] })).toBe('ca');
  expect(await list({ order: 'finished' })).toBe('dab');
  expect(await list({ order: 'finished', after: 1, states: ['succeed'] })).toBe('b');
  expect(await list({ order: 'created', states: [] })).toBe('');
  expect(await list({ order: 'created', limit: -1 })).toBe('');
  expect(await list({ order: 'created', limit: Infinity })).toBe('abcde');
  expect(await journal.countByState()).toEqual({ prepare: 2, succeed: 2, fail: 1 });
});

test("a server's answers are added up across uploads", async () => {
  const { journal } = await journalWith('a', 'b');
  const replies = [
    { op: 'list', shares: [], latencyMs: 10 },
    { op: 'allocate', allocated: [], alreadyHave: [], latencyMs: 20 },
    { op: 'allocate', allocated: [], alreadyHave: [1], latencyMs: 30 },
    { op: 'append', outcome: 'complete', bytes: 700, latencyMs: 9000 },
    { op: 'append', status: 'full' },
    { op: 'list', status: 'transient', latencyMs: 1 },
    { op: 'list', status: 'timeout', latencyMs: 15_000 },
    { op: 'list', status: 'abandoned' },
  ];
  const events = replies.map((reply, index) => answer(index + 2, 's', reply));
  await journal.append('a', { events });
  await journal.append('b', { events });
  expect(await journal.serverRecords()).toEqual([
    {
      server: 's',
      responses: 14,
      refusals: 4,
      errors: 2,
      timeouts: 2,
      meanLatencyMs: 20,
      bytesSent: 1400,
      lastAnswerAt: 1006,
    },
  ]);
});

test('each stored file has a lease, and a repair keeps its label', async () => {
  const { journal } = await journalWith('a', 'b', 'literal');
  await succeed(journal, 'a', { storageIndex: 'y', leaseExpiresAt: 900, unrenewed: ['s1'] });
  await succeed(journal, 'b', { storageIndex: 'x' });
  await succeed(journal, 'literal', {});
  const lease = { renewedAt: 1002, expiresAt: 900, unrenewed: ['s1'] };
  const file = { storageIndex: 'y', verifyCap: 'verify-a', label: '/data/a', lease };
  expect(await journal.listFiles({ after: 'x', limit: 5 })).toEqual([file]);
  expect(await journal.leaseSummary()).toEqual({
    files: 2,
    nextExpiryAt: 900,
    unrenewedFiles: 1,
    unrenewed: [file],
  });

  await journal.create(newUpload('r', { goal: 'repair', label: 'y' }));
  await succeed(journal, 'r', { storageIndex: 'y', leaseExpiresAt: 950 });
  expect(await journal.findFile('y')).toMatchObject({
    label: '/data/a',
    lease: { expiresAt: 950 },
  });
  await journal.recordLease('x', lease);
  await journal.recordLease('unknown', lease);
  expect((await journal.findFile('x'))?.lease).toEqual(lease);
  expect(await journal.findFile('unknown')).toBeUndefined();
});

test('notes are kept by space and key', async () => {
  const { journal } = await journalWith();
  await journal.setNotes('one', [['a', { n: [1] }]]);
  await journal.setNotes('one', [['b', false]]);
  await journal.setNotes('two', [['c', 2]]);
  expect(await journal.getNotes('one', ['b', 'c', 'a'])).toEqual([false, null, { n: [1] }]);
  await journal.setNotes('one', [['a', null]]);
  expect(await journal.getNotes('one', ['a'])).toEqual([null]);
});

test('pruning keeps results, works in steps, and frees pages for reuse', async () => {
  const { journal, db } = await journalWith('long', 'short', 'recent', 'open');
  await journal.append('long', { events: answers(2, 11_999) });
  await succeed(journal, 'long', { storageIndex: 'x' }, 12_000);
  await succeed(journal, 'short', {});
  await journal.append('recent', { events: [step(2, 'fail', { time: 50_000 })] });
  const servers = await journal.serverRecords();
  const pages = db.pragma('page_count', { simple: true });

  const pruning = journal.prune(50_000);
  await journal.setNotes('in the commit', [['of the first step', 1]]);
  expect(db.prepare('select count(*) from events').pluck().get()).toBe(12_005 - 5000);
  expect(await journal.readEvents('long', ALL)).toEqual([]);
  expect(await pruning).toEqual({ uploads: 2, events: 12_002 });

  expect(await journal.find('long')).toMatchObject({ pruned: true, cap: 'cap-long' });
  expect(await journal.readEvents('recent', ALL)).toHaveLength(2);
  expect(await journal.serverRecords()).toEqual(servers);
  expect(await journal.findFile('x')).toBeDefined();
  expect(await journal.prune(50_000)).toEqual({ uploads: 0, events: 0 });
  await journal.append('open', { events: answers(2, 11_000) });
  expect(db.pragma('page_count', { simple: true })).toBe(pages);
});

test('pruning reaches every one of many uploads', async () => {
  const names = Array.from({ length: 1100 }, (_, index) => `u${index}`);
  const { journal } = await journalWith(...names);
  await Promise.all(names.map((id) => succeed(journal, id, {})));
  expect(await journal.prune(Infinity)).toEqual({ uploads: 1100, events: 2200 });
});
