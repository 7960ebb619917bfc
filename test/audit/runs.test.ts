import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { openWaybill } from '../../src/index.js';
import { collect, RealTimeFixture, rejection } from '../support/real-time-fixture.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';
import { vaultFixture } from '../vault/vault-fixture.js';

const DOWN = { type: 'fail', fault: 'transient' };
const REFUSED = { type: 'fail', fault: 'permanent' };
const TOLERANT = { shares: { needed: 2, happy: 2, total: 3 } };

const runsOf = (waybill, options?) => collect(waybill.runs.list(options));
const store = async (waybill, seed) => (await waybill.put({ bytes: content(900, seed) })).result;

test('an open Waybill is one run, and one that reaches for no server leaves none', async () => {
  const fixture = new RealTimeFixture();
  const first = await fixture.open({ run: { kind: 'backup', label: 'photos' } });
  await store(first, 1);
  await store(first, 2);
  expect(await runsOf(first)).toMatchObject([{ outcome: 'running', cause: null }]);
  await first.close();
  const idle = await fixture.open();
  await idle.counts();
  await idle.close();

  expect(await runsOf(await fixture.open())).toMatchObject([
    { kind: 'backup', label: 'photos', outcome: 'ok', remedy: null, uploads: { stored: 2 } },
  ]);
});

test.each([false, true])(
  'runs that overlap keep their own requests (exclusive: %s)',
  async (exclusive) => {
    const fixture = new RealTimeFixture();
    const waybill = await fixture.open({ run: { exclusive } });
    const { cap } = await store(waybill, 9);
    const before = fixture.requests.length;

    await Promise.all([
      waybill.runs.record({ kind: 'store' }, async () => {
        for (const seed of [1, 2, 3]) await store(waybill, seed);
      }),
      waybill.runs.record({ kind: 'check' }, async () => {
        for (let round = 0; round < 20; round++) await waybill.health.check(cap);
      }),
    ]);

    const [own, stored, checked] = await runsOf(waybill);
    const requestsOf = ({ servers }) => servers.reduce((sum, { requests }) => sum + requests, 0);
    expect(requestsOf(own)).toBe(before);
    expect(stored).toMatchObject({ kind: 'store', outcome: 'ok', uploads: { stored: 3 } });
    expect(checked).toMatchObject({ kind: 'check', outcome: 'ok', uploads: { begun: 0 } });
    expect(requestsOf(checked)).toBe(60);
    expect(requestsOf(stored)).toBe(fixture.requests.length - before - 60);
  },
);

test("a run has its caller's outcome, whatever its calls met", async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const mistake = new Error('The database could not be dumped.');
  const failing = waybill.runs.record({ kind: 'dump' }, async () => {
    await store(waybill, 1);
    throw mistake;
  });
  await expect(failing).rejects.toBe(mistake);
  waybill.runs.start({ kind: 'forgotten' });
  await waybill.close();

  expect(await runsOf(await fixture.open())).toMatchObject([
    { outcome: 'failed', cause: mistake.message, remedy: 'Run it again.' },
    { outcome: 'interrupted', wasKilled: false },
  ]);
});

test('equal errors are one cause, and a later run of the same work drops the remedy', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const backUp = (label) =>
    waybill.runs.record({ kind: 'backup', label }, async () => {
      const results = await Promise.allSettled([1, 2, 3, 4].map((seed) => store(waybill, seed)));
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    });
  fixture.fault = (_, id) => (id === 'b' ? REFUSED : undefined);
  await rejection(backUp('photos'), 'UNHAPPY');

  const [failed] = await runsOf(waybill);
  expect(failed.cause).toMatch(
    /^b refused every request (at|from) [^(]+\(\d+ requests\): [^.]+\. That left too few servers to store on\.$/,
  );
  expect(failed.remedy).toBe(
    'Check the login, the key and the permissions of b. Then run it again.',
  );

  fixture.fault = undefined;
  await backUp('letters');
  expect(await waybill.runs.find(failed.id)).toMatchObject({
    remedy: 'Run it again.',
    settledBy: null,
  });
  await backUp('photos');
  const runs = await runsOf(waybill);
  expect(runs[0]).toMatchObject({ cause: failed.cause, remedy: null, settledBy: runs[2].id });
});

test('a degraded run says so once, and only a repair with every server makes up for it', async () => {
  const fixture = await vaultFixture({}, TOLERANT);
  const { waybill, vault } = fixture;
  const warnings = [];
  fixture.breakServers('c');
  const { id } = await waybill.runs.record({ kind: 'backup' }, async (run) => {
    run.onDegraded((degraded) => warnings.push(degraded));
    for (const seed of [1, 2]) await vault.put(`${seed}`, { bytes: content(900, seed) });
    return run;
  });
  const repair = () => waybill.runs.record({ kind: 'repair' }, () => collect(vault.repair()));

  expect(warnings).toMatchObject([
    { outcome: 'degraded', cause: expect.stringContaining('no redundancy') },
  ]);
  expect(warnings[0].remedy).toMatch(/ of c\. Then run repair\(\) on the vault "v"\.$/);
  await repair();
  expect(await waybill.runs.find(id)).toMatchObject({ outcome: 'degraded', settledBy: null });
  fixture.breakServers();
  await repair();
  expect(await waybill.runs.find(id)).toMatchObject({
    remedy: null,
    settledBy: expect.any(String),
  });
});

test('a failed run that stored weakly needs a repair too, and a full server is not called away', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open(TOLERANT);
  const full = { type: 'fail', fault: 'full' };
  const failing = waybill.runs.record({ kind: 'backup' }, async () => {
    fixture.fault = (_, id) => (id === 'c' ? full : undefined);
    await store(waybill, 1);
    throw new Error('The source went away.');
  });
  await expect(failing).rejects.toThrow('source');

  const [{ id, cause, remedy }] = await runsOf(waybill);
  expect(cause).toMatch(/^c was full /);
  expect(remedy).toBe(
    'Make room on c, or add a server. Then run it again. Then run health.repairAll().',
  );
  fixture.fault = undefined;
  await waybill.runs.record({ kind: 'backup' }, () => store(waybill, 2));
  expect(await waybill.runs.find(id)).toMatchObject({
    remedy: 'Run health.repairAll().',
    settledBy: null,
  });
});

test('an error that passes leaves a run ok, and is still on record', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const faults = [DOWN];
  fixture.fault = ({ method }) => (method === 'append' ? faults.pop() : undefined);
  const { id } = await waybill.runs.record({ kind: 'backup' }, (run) =>
    store(waybill, 1).then(() => run),
  );

  expect(await waybill.runs.find(id)).toMatchObject({ outcome: 'ok', cause: null });
  const entries = await collect(waybill.runs.log(id));
  expect(entries.filter(({ type }) => type === 'request')).toMatchObject([
    { op: 'append', status: 'transient', upload: expect.any(String) },
  ]);
});

test('an upload whose name was never committed is not counted as stored', async () => {
  const fixture = await vaultFixture();
  const { waybill, vault } = fixture;
  await vault.put('named', { bytes: content(900, 1) });
  let hasSent = false;
  fixture.fault = ({ method, isRecord }) => {
    hasSent ||= method === 'append' && !isRecord;
    return hasSent && isRecord ? REFUSED : undefined;
  };
  const putting = () => vault.put('unnamed', { bytes: content(900, 2) });
  await rejection(waybill.runs.record({ kind: 'backup' }, putting), 'NO_QUORUM');

  const run = (await runsOf(waybill)).at(-1);
  expect(run).toMatchObject({ outcome: 'failed', uploads: { stored: 0, unnamed: 1 } });
  expect(run.cause).toContain('1 upload was sent but got no name');
  expect(await waybill.history.countUnnamed()).toBe(1);
  const { id } = (await collect(waybill.uploads())).at(-1);
  expect(await waybill.history.explain(id)).toMatchObject({
    remedy: 'Run the backup or the put again.',
  });
});

test("a server's history tells when it went away and came back, over several runs", async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const { cap } = await store(waybill, 1);
  for (const isAway of [true, true, false]) {
    fixture.fault = (_, id) => (isAway && id === 'c' ? REFUSED : undefined);
    await waybill.runs.record({ kind: 'check' }, () => waybill.health.check(cap));
  }

  const history = await collect(waybill.runs.serverLog('c'));
  const [, first, , third] = await runsOf(waybill);
  expect(history.filter(({ type }) => type !== 'answered')).toMatchObject([
    { type: 'away', run: first.id },
    { type: 'failed', count: 1 },
    { type: 'failed', count: 1 },
    { type: 'back', run: third.id },
  ]);
  await rejection(collect(waybill.runs.serverLog('d')), 'INVALID_ARGUMENT');
});

test('a time-out is recorded although the back end never settles', async () => {
  const fixture = new SimulatedFixture({ servers: 3, terms: { needed: 2, happy: 2, total: 3 } });
  const { cap } = await fixture.put(content(900));
  const servers = fixture.servers.map(({ id, memory }) => ({
    id,
    storage: id === 's0' ? { traits: memory.traits, list: () => new Promise(() => {}) } : memory,
  }));
  const waybill = fixture.open({ servers });
  await fixture.run(waybill.runs.record({ kind: 'check' }, () => waybill.health.check(cap)));

  const run = (await fixture.run(runsOf(waybill))).at(-1);
  expect(run).toMatchObject({ outcome: 'degraded', remedy: 'Bring s0 back.' });
  expect(run.cause).toMatch(/^s0 did not answer at \d\d:\d\d: no progress for 15 s\.$/);
});

test('the journal grows with the trouble, and not with the number of files', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const { cap } = await store(waybill, 1);
  fixture.fault = (_, id) => (id === 'c' ? REFUSED : undefined);
  const { id } = await waybill.runs.record({ kind: 'check' }, async (run) => {
    await Promise.all(Array.from({ length: 1200 }, () => waybill.health.check(cap)));
    return run;
  });

  const entries = await collect(waybill.runs.log(id));
  const counted = entries.filter(({ type }) => type === 'counted');
  expect(entries.length - counted.length).toBe(1000);
  expect(counted.reduce((sum, { failed }) => sum + failed, 0)).toBe(200);
  expect(counted.length).toBeLessThan(100);
});

test('only the latest hidden runs are kept, and a prune keeps what runs came to', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const { id } = await waybill.runs.record({ kind: 'backup' }, (run) =>
    store(waybill, 1).then(() => run),
  );
  const looks = Array.from({ length: 205 }, () =>
    waybill.runs.start({ kind: 'look', hidden: true }),
  );
  await Promise.all(looks.map((run) => run.end()));
  expect(await runsOf(waybill)).toHaveLength(1);
  expect(await runsOf(waybill, { all: true })).toHaveLength(201);

  await waybill.history.prune({ before: Date.now() + 1000 });

  expect(await waybill.runs.find(id)).toMatchObject({
    outcome: 'ok',
    pruned: true,
    uploads: { stored: 1 },
  });
  await rejection(collect(waybill.runs.log(id)), 'PRUNED');
  expect(await collect(waybill.runs.serverLog('a'))).toEqual([]);
  expect(await waybill.runs.report(id)).toContain('was pruned');
});

test('a restore needs no journal, and one that takes no writes costs it nothing', async () => {
  const fixture = new RealTimeFixture();
  const { cap } = await store(await fixture.open(), 1);
  const damaged = fixture.write('damaged.sqlite', 'not a database');
  for (const journal of [undefined, fixture.at('missing.sqlite'), damaged]) {
    const waybill = await openWaybill({ servers: fixture.servers, journal });
    expect(await buffer(waybill.getStream(cap))).toEqual(Buffer.from(content(900, 1)));
    await waybill.close();
  }
});

test('what the journal refuses is saved with the next write that it takes', async () => {
  const fixture = new SimulatedFixture({ servers: 3, terms: { needed: 2, happy: 2, total: 3 } });
  const { cap } = await fixture.put(content(900));
  let isFull = true;
  const wrapJournal = (journal) => ({
    ...journal,
    saveRun: (update) => (isFull ? Promise.reject(new Error('full')) : journal.saveRun(update)),
  });
  const waybill = fixture.open({ wrapJournal });
  fixture.server('s1').fault = () => REFUSED;
  await fixture.run(waybill.health.check(cap));
  await fixture.clock.pass(5000);
  isFull = false;

  const entries = await fixture.run(
    collect(waybill.runs.log(waybill.runs.own.id, { server: 's1' })),
  );
  expect(entries).toMatchObject([{ op: 'list', status: 'permanent' }]);
  const records = await fixture.run(collect(waybill.history.servers()));
  expect(records.map(({ errors }) => errors)).toEqual([0, 1, 0]);
});
