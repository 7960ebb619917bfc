import * as fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MemoryServer } from '../../../src/testing/index.js';
import { getTree, putTree } from '../../../src/tree/index.js';
import { msUntilNextTick, sourceStatsOf } from '../../../src/tree/disk/source-stats.js';
import { describeTree } from '../../support/describe-tree.js';
import { content } from '../../support/simulated-fixture.js';
import { collect, rejection, RealTimeFixture } from '../../support/real-time-fixture.js';

const FILES = ['a/b/one', 'a/two', 'c/three'];
const EVERYTHING = ['.', 'a', 'a/b', 'a/b/one', 'a/two', 'c', 'c/three'];

function planted(serverOptions?) {
  const fixture = new RealTimeFixture(serverOptions);
  FILES.forEach((path, index) => fixture.write(`in/${path}`, content(200, index)));
  return fixture;
}

/** Stores `in`, and sorts the paths by what was done with them. */
async function run(fixture, waybill, options = {}) {
  const paths = { stored: [], confirmed: [], unchanged: [] };
  const onEntry = ({ path, action }) => paths[action].push(path);
  const result = await putTree(waybill, fixture.at('in'), { onEntry, ...options });
  for (const list of Object.values(paths)) list.sort();
  return { ...result, ...paths };
}

async function expectRestored(fixture, waybill, cap) {
  await getTree(waybill, cap, fixture.at('out'));
  expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
}

test('a second run reads nothing, sends nothing, and says when the servers last confirmed it', async () => {
  const fixture = planted();
  fixture.write('in/tiny', 'x');
  const before = Date.now();
  const first = await run(fixture, await fixture.open());
  const changes = () => fixture.requests.filter(({ method }) => !/list|read/.test(method));
  const between = Date.now();
  const requests = changes().length;

  const second = await run(fixture, await fixture.open());

  expect(second).toMatchObject({ cap: first.cap, stored: [], unchangedFiles: 4, happiness: 3 });
  expect(changes()).toHaveLength(requests);
  expect(second.confirmedAt).toBeGreaterThanOrEqual(before);
  expect(second.confirmedAt).toBeLessThanOrEqual(between);
});

test('an edit that keeps the size and the time stores the file and its parents only', async () => {
  const fixture = planted();
  const waybill = await fixture.open();
  fs.utimesSync(fixture.at('in/a/b/one'), 5, 5);
  await run(fixture, waybill);
  fs.utimesSync(fixture.write('in/a/b/one', content(200, 9)), 5, 5);

  const { stored, cap } = await run(fixture, waybill);

  expect(stored).toEqual(['.', 'a', 'a/b', 'a/b/one']);
  expect(await waybill.counts()).toEqual({ succeed: 7 + 4 });
  await expectRestored(fixture, waybill, cap);
});

test.each([
  { system: 'fine', ctimeMs: 7001, now: 7001, waitMs: 25 },
  { system: 'whole-second', ctimeMs: 7000, now: 7500, waitMs: 1525 },
  { system: 'fast-running', ctimeMs: 9_000_001, now: 7000, waitMs: 25 },
])('a fresh file waits out a $system clock', ({ ctimeMs, now, waitMs }) => {
  const times = { ctimeMs: BigInt(ctimeMs), ctimeNs: BigInt(ctimeMs) * 1_000_000n };
  const stats = sourceStatsOf({ ...fs.lstatSync('.', { bigint: true }), ...times });
  expect(msUntilNextTick(stats, now)).toBe(waitMs);
});

test('a file that is written to while it is stored is named, and read again next time', async () => {
  const fixture = new RealTimeFixture();
  fixture.write('in/log', content(200));
  fixture.fault = () => {
    fs.appendFileSync(fixture.at('in/log'), 'more');
    fixture.fault = undefined;
  };
  const waybill = await fixture.open();
  expect(await run(fixture, waybill)).toMatchObject({ changedWhileRead: ['log'], skippedCount: 0 });
  const second = await run(fixture, waybill);
  expect(second).toMatchObject({ stored: ['.', 'log'], changedWhileRead: [] });
  await expectRestored(fixture, waybill, second.cap);
});

test('an old word is confirmed, leases are renewed, and only what was lost is sent', async () => {
  const fixture = planted();
  const waybill = await fixture.open();
  const first = await run(fixture, waybill);
  const uploads = await collect(waybill.uploads());
  const indexOf = (name) => uploads.find(({ label }) => label.endsWith(name)).storageIndex;
  const [server] = fixture.memories;
  const shareOf = (name) => server.holdings().find((held) => held.storageIndex === indexOf(name));
  server.delete(shareOf('two'));
  const leaseEnd = server.leaseEndOf(shareOf('one'));
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 8 * 86_400_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());

  const second = await run(fixture, waybill);

  expect(second).toMatchObject({ cap: first.cap, stored: ['a/two'], unchanged: [] });
  expect(second.confirmedAt).toBe(null);
  expect(shareOf('two')).toBeDefined();
  expect(server.leaseEndOf(shareOf('one'))).toBeGreaterThan(leaseEnd + 7 * 86_400_000);
  expect((await run(fixture, waybill)).unchanged).toEqual(EVERYTHING);
  expect((await run(fixture, waybill, { confirmAfterMs: 0 })).confirmed).toEqual(EVERYTHING);
});

test('a change of grid or terms is never answered from memory', async () => {
  const fixture = planted();
  const { cap } = await run(fixture, await fixture.open());

  fixture.memories.push(new MemoryServer({ identity: 'added' }));
  expect((await run(fixture, await fixture.open())).confirmed).toEqual(EVERYTHING);
  const shares = { needed: 2, happy: 2, total: 3 };
  expect((await run(fixture, await fixture.open({ shares }))).confirmed).toEqual(EVERYTHING);

  fixture.memories = ['x', 'y', 'z'].map((identity) => new MemoryServer({ identity }));
  const moved = await fixture.open();
  expect(await run(fixture, moved)).toMatchObject({ cap, stored: EVERYTHING });
  await expectRestored(fixture, moved, cap);

  const recoded = await run(
    fixture,
    await fixture.open({ shares: { needed: 1, happy: 3, total: 3 } }),
  );
  expect(recoded.stored).toEqual(EVERYTHING);
  expect(recoded.cap).toMatch(/:1:3:\d+$/);
});

test('a file that the servers have no room for costs the cap, but not the other files', async () => {
  const fixture = planted({ capacityBytes: 50_000 });
  fixture.write('in/a/huge', content(200_000));
  const waybill = await fixture.open();

  const error = await rejection(run(fixture, waybill), 'UNHAPPY');

  expect(error.upload.label).toBe(fixture.at('in/a/huge'));
  expect((await run(fixture, waybill, { exclude: ['huge'] })).stored).toEqual(['.', 'a']);
});

test('a grid that is down ends the run early, and blames no file', async () => {
  const fixture = new RealTimeFixture();
  for (let index = 0; index < 400; index++) fixture.write(`in/${index}`, `${index}`.padEnd(60));
  fixture.fault = () => ({ type: 'fail', fault: 'permanent' });
  const waybill = await fixture.open();
  const onSkip = vi.fn();

  await rejection(run(fixture, waybill, { onSkip }), 'UNHAPPY');

  expect(onSkip).not.toHaveBeenCalled();
  const uploads = await collect(waybill.uploads());
  expect(uploads.length).toBeLessThan(200);
  expect(uploads.filter(({ running }) => running)).toEqual([]);
});

test('a paused upload means no cap', async () => {
  const fixture = new RealTimeFixture();
  fixture.write('in/only', content(200));
  const waybill = await fixture.open();
  const hung = fixture.hangWrites();
  const running = rejection(run(fixture, waybill), 'PAUSED');
  await hung;
  const [{ id }] = await collect(waybill.uploads());
  await waybill.pause(id);
  expect((await running).upload.id).toBe(id);
});

test('an interrupted run goes on, and gives up only its own uploads of what has changed', async () => {
  const fixture = planted();
  const stop = new AbortController();
  const first = await fixture.open();
  const hung = fixture.hangWrites(4);
  const other = await first.put({ bytes: content(500) });
  const running = rejection(run(fixture, first, { signal: stop.signal }), 'ABORTED');
  await hung;
  stop.abort();
  await running;
  await other.cancel();
  const bystander = await first.put({ path: fixture.at('in/a/two') });
  await first.close();
  fixture.fault = undefined;
  fixture.write('in/a/b/one', content(200, 9));
  fs.rmSync(fixture.at('in/c/three'));

  const second = await fixture.open();
  const { cap } = await run(fixture, second);

  await expectRestored(fixture, second, cap);
  const uploads = (await collect(second.uploads())).filter(({ id }) => id !== bystander.id);
  const statesOf = (name) => uploads.filter((u) => u.label.endsWith(name)).map((u) => u.state);
  expect(['one', 'two', 'three'].map(statesOf)).toEqual([
    ['cancel', 'succeed'],
    ['succeed'],
    ['cancel'],
  ]);
  expect(fixture.reservations).toEqual([]);
  expect((await second.status(bystander.id)).finishNumber).toBe(null);
});

test('small files overlap, and the walk waits for them', async () => {
  const fixture = new RealTimeFixture();
  for (let index = 0; index < 130; index++) fixture.write(`in/${index}`, `${index}`.padEnd(60));
  const waybill = await fixture.open();
  const stop = new AbortController();
  const hung = fixture.hangWrites(16);
  const running = run(fixture, waybill, { signal: stop.signal });
  await hung;
  await expect
    .poll(async () => (await collect(waybill.uploads())).length, { timeout: 30_000 })
    .toBe(96);
  stop.abort();
  await rejection(running, 'ABORTED');
  expect(await waybill.counts()).toEqual({ pause: 96 });
});

test('callbacks that throw harm nothing', async () => {
  const fixture = planted();
  const waybill = await fixture.open();
  const onProgress = vi.fn(() => Promise.reject(new Error('mine')));
  const onEntry = () => JSON.parse('{');
  const { cap } = await putTree(waybill, fixture.at('in'), { onEntry, onProgress });
  expect(onProgress.mock.lastCall[0]).toMatchObject({ files: 3, directories: 4, bytes: 600 });
  await getTree(waybill, cap, fixture.at('out'), { onProgress });
  expect(onProgress.mock.lastCall[0]).toMatchObject({ files: 3, bytes: 600, totalBytes: 600 });
});
