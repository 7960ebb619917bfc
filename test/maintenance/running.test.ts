// How maintenance runs: its slices, its lock, its time, its kills and what it leaves in the journal.
import { expect, test } from 'vitest';
import { maintain, maintainEvery } from '../../src/maintenance/index.js';
import { openVault } from '../../src/vault/index.js';
import { collect } from '../support/real-time-fixture.js';
import { content } from '../support/simulated-fixture.js';
import { DAY, Home, HOUR } from './home.js';

const SLOW = () => ({ type: 'delay', delayMs: 1000 });

const filesReadOn = (home, id) =>
  new Set(
    home
      .server(id)
      .memory.requests.splice(0)
      .filter(({ method }) => method === 'read')
      .map(({ storageIndex }) => storageIndex),
  );

test('each night reads a slice, and a server can have a longer time or none', async () => {
  const servers = ['a', { id: 'b', scrubEveryMs: 22 * DAY }, { id: 'c', scrubEveryMs: Infinity }];
  const home = await Home.create({ servers });
  await home.storeMany(20);
  const read = { a: [], b: [], c: [] };
  for (let night = 0; night < 10; night++) {
    await home.maintain({ scrubEveryMs: 12 * DAY });
    for (const [id, slices] of Object.entries(read)) slices.push([...filesReadOn(home, id)]);
    await home.clock.pass(DAY);
  }
  expect(new Set(read.a.flat()).size).toBe(20);
  expect(Math.max(...read.a.map(({ length }) => length))).toBeLessThanOrEqual(3);
  expect(new Set(read.b.flat()).size).toBeOneOf([10, 11]);
  expect(read.c.flat()).toEqual([]);
  const { servers: told } = await home.health();
  expect(told[0].verifiedBytes).toBe(told[0].storedBytes);
  expect(told[2]).toMatchObject({ scrubEveryMs: null, lastVerifiedAt: null });
});

test('a second maintenance at once has nothing to do', async () => {
  const home = await Home.create();
  await home.storeMany(3);
  expect((await home.maintain()).bytesVerified).toBeGreaterThan(0);
  expect(await home.maintain()).toMatchObject({ bytesVerified: 0, bytesSent: 0, freedBytes: 0 });
});

test('one runs at a time, and the lock of a killed one is free', async () => {
  const home = await Home.create();
  await home.store('a');
  home.server('a').fault = () => ({ type: 'delay', delayMs: 14_000 });
  const first = home.open();
  void maintain(first).catch(() => {});
  await home.clock.pass(70_000);
  expect(await home.maintain()).toMatchObject({ outcome: 'busy', runId: null });
  first.kill();
  expect(await home.maintain()).toMatchObject({ outcome: 'finished', verdict: 'safe' });
});

test('with little time, each goes on where the last stopped, until all is done', async () => {
  const home = await Home.create({ concurrency: 1 });
  home.takeAway('c');
  const files = await home.storeMany(8);
  for (const server of home.servers) server.fault = SLOW;
  const results = [];
  do results.push(await home.maintain({ maxTimeMs: 0 }));
  while (results.at(-1).verdict !== 'safe' && results.length < 200);

  expect(results.at(-1).verdict).toBe('safe');
  expect(new Set(results.map(({ outcome }) => outcome))).toEqual(new Set(['out of time']));
  expect(results.filter(({ bytesVerified }) => bytesVerified > 0)).not.toEqual([]);
  expect(Math.max(...results.map(({ repairedFiles }) => repairedFiles))).toBe(1);
  expect(files.map((file) => home.spread(file).at(-1))).toEqual(Array(8).fill(1));
});

test('what is under way is stopped a minute after the time is up', async () => {
  const home = await Home.create();
  await home.store('a', 200_000);
  const trickle = { type: 'trickle', sliceBytes: 100, intervalMs: 5000 };
  home.server('a').fault = ({ method, isRecord }) =>
    method === 'read' && !isRecord ? trickle : undefined;
  const start = home.clock.now();
  expect(await home.maintain({ maxTimeMs: 10_000 })).toMatchObject({ outcome: 'out of time' });
  expect(home.clock.now() - start).toBeLessThan(72_000);
});

test('killed at any request, it loses nothing, and the next one finishes', async () => {
  for (let killAt = 1, wasKilled = true; wasKilled; killAt += 13) {
    const home = await Home.create({ graceMs: 0 });
    const rotten = await home.store('rotten');
    await home.store('old');
    await home.inVault((vault) => vault.delete('old'));
    home.takeAway('c');
    const weak = await home.store('weak');
    home.damage('a', 'corrupt', rotten);

    const waybill = home.open();
    let requests = 0;
    const killed = new Promise((resolve) => {
      for (const server of home.servers) {
        server.fault = () => void (++requests === killAt && resolve(waybill.kill() ?? true));
      }
    });
    wasKilled =
      (await home.run(Promise.race([killed, maintain(waybill, { scrubEveryMs: 0 })]))) === true;
    home.takeAway();

    expect(await home.read('weak'), `request ${killAt}`).toEqual(weak.bytes);
    // A trim's lock is taken for stale after an hour.
    await home.maintain({ scrubEveryMs: 0 });
    await home.clock.pass(2 * HOUR);
    expect(await home.maintain(), `request ${killAt}`).toMatchObject({
      verdict: 'safe',
      problems: [],
    });
    expect([weak, rotten].map((file) => home.spread(file))).toEqual(Array(2).fill([1, 1, 1]));
    expect(home.reservations).toEqual([]);
  }
});

test('backups beside it keep their data, though it collects without a grace period', async () => {
  const home = await Home.create({ graceMs: 0 });
  await home.storeMany(3);
  for (const server of home.servers) {
    server.fault = () => ({ type: 'delay', delayMs: 50 * home.clock.random() });
  }
  const names = Array.from({ length: 12 }, (_, index) => `new-${index}`);
  const backUp = async (waybill) => {
    const vault = await openVault(waybill, 'v');
    for (const [seed, name] of names.entries()) {
      await vault.put(name, { bytes: content(2000, seed + 9) });
    }
  };
  const tend = async (waybill) => {
    for (let count = 0; count < 4; count++) await maintain(waybill, { scrubEveryMs: 0 });
  };
  const processes = [home.open(), home.open()];
  await home.run(Promise.all([backUp(processes[0]), tend(processes[1])]));
  await home.run(Promise.all(processes.map((waybill) => waybill.close())));

  expect(await home.maintain()).toMatchObject({ verdict: 'safe', files: 15 });
  for (const [seed, name] of names.entries()) {
    expect(await home.read(name)).toEqual(content(2000, seed + 9));
  }
});

test('a signal stops it, and its run is interrupted', async () => {
  const home = await Home.create();
  await home.store('a');
  const stop = new AbortController();
  const onProgress = ({ step }) => step === 'check' && stop.abort();
  await expect(home.maintain({ signal: stop.signal, onProgress })).rejects.toMatchObject({
    code: 'ABORTED',
  });
  const runs = await home.inProcess((waybill) => collect(waybill.runs.list({ last: 1 })));
  expect(runs).toMatchObject([{ kind: 'maintain', outcome: 'interrupted' }]);
  expect(await home.maintain()).toMatchObject({ verdict: 'safe' });
});

test('successes are pruned after a month, failures after a year, and caps never', async () => {
  const home = await Home.create();
  const putLoose = (seed) =>
    home.inProcess(async (waybill) => (await waybill.put({ bytes: content(900, seed) })).outcome);
  await home.storeMany(3);
  const stored = await putLoose(1);
  home.takeAway('b', 'c');
  const failed = await putLoose(2);
  home.takeAway();
  const look = () =>
    home.inProcess(async (waybill) => ({
      uploads: (await collect(waybill.uploads())).map(({ id, pruned, cap }) => ({
        id,
        pruned,
        cap,
      })),
      runs: (await collect(waybill.runs.list())).filter(({ kind }) => kind === 'program'),
    }));

  await home.clock.pass(31 * DAY);
  expect(await home.maintain()).toMatchObject({ prunedUploads: 4 });
  const month = await look();
  expect(month.uploads).toEqual([
    { id: stored.id, pruned: true, cap: stored.cap },
    { id: failed.id, pruned: false, cap: null },
  ]);
  expect(month.runs.filter(({ pruned }) => !pruned)).toMatchObject([{ outcome: 'failed' }]);

  await home.clock.pass(335 * DAY);
  await home.maintain();
  const year = await look();
  expect(year.uploads.map(({ pruned }) => pruned)).toEqual([true, true]);
  expect(year.runs).toEqual([]);
  expect(await home.get(stored.cap)).toEqual(content(900, 1));
});

test('a run that had trouble can be drawn and exported after its successes were pruned', async () => {
  const home = await Home.create();
  home.takeAway('c');
  await home.store('a');
  home.takeAway();
  await home.store('b');
  await home.clock.pass(31 * DAY);
  await home.maintain();
  await home.inProcess(async ({ runs }) => {
    const { id } = (await collect(runs.list())).find(({ outcome }) => outcome === 'degraded');
    expect(await runs.report(id)).toContain('c was away');
    expect(await collect(runs.export(id))).not.toEqual([]);
  });
});

test('on a schedule it runs when it is due, by the last maintenance of any process', async () => {
  const home = await Home.create();
  await home.store('a');
  await home.maintain();
  const start = home.clock.now();
  const waybill = home.open();
  const days = [];
  const onResult = ({ time }) => days.push(Math.round((time - start) / DAY));
  const running = maintainEvery(waybill, { everyMs: 7 * DAY, onResult });
  await home.clock.pass(20 * DAY);
  expect(days).toEqual([7, 14]);
  expect(await home.health()).toMatchObject({ verdict: 'safe' });
  await home.run(Promise.all([waybill.close(), running]));
  expect(home.clock.pendingTimers).toBe(0);
});

test.each([{ maxTime: 5 }, { scrubEveryMs: '30d' }])(
  'the option %j is refused',
  async (options) => {
    const home = await Home.create();
    await expect(home.maintain(options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  },
);
