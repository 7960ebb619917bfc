import { expect, test } from 'vitest';
import { SmallUploadScheduler } from '../../../src/orchestrator/queue/small-upload-scheduler.js';
import { content, SimulatedFixture } from '../../support/simulated-fixture.js';
import { VirtualClock } from '../../support/virtual-clock.js';

const MIB = 2 ** 20;

/** Stores files on three servers whose answers take about so long, and says how that went. */
async function storeAll(sizes, delayOf, options = {}) {
  const fault = (request) => ({
    type: 'delay',
    delayMs: Math.round(
      delayOf(request, fixture.clock.now() - began) * (1 + fixture.clock.random() / 2),
    ),
  });
  const terms = { needed: 2, happy: 3, total: 3, segmentSize: MIB };
  const fixture = new SimulatedFixture({
    servers: [{ fault }, { fault }, { fault }],
    terms,
    ...options,
  });
  const began = fixture.clock.now();
  const commitTimes = [];
  const waybill = fixture.open({
    wrapJournal: (journal) => ({
      ...journal,
      append: (...args) => (commitTimes.push(fixture.clock.now()), journal.append(...args)),
    }),
  });
  const working = new Set();
  const counts = [];
  waybill.on('state', ({ id, state }) => state === 'query' && counts.push(working.add(id).size));
  waybill.on('result', ({ id }) => working.delete(id));
  const puts = sizes.map((size, ref) => {
    fixture.files.set(ref, content(size, ref));
    return waybill.put({ source: { name: 'memory', ref } }).then(({ result }) => result);
  });
  const results = await fixture.run(Promise.all(puts));
  expect(results.map(({ happiness }) => happiness)).toEqual(sizes.map(() => 3));
  const perCommit = commitTimes.length / new Set(commitTimes).size;
  return { counts, peak: Math.max(...counts), perCommit };
}

const files = (count, size = 200) => Array(count).fill(size);

test('small files on fast servers come to run 64 at a time, and commit together', async () => {
  const { peak, perCommit } = await storeAll(files(170), () => 300);
  expect(peak).toBe(64);
  expect(perCommit).toBeGreaterThan(8);
});

test('they go back to 16 when their writes become slow', async () => {
  const delayOf = ({ method }, ms) => (method === 'append' && ms > 3000 ? 2500 : 300);
  const { counts, peak } = await storeAll(files(150), delayOf);
  expect(peak).toBeGreaterThan(30);
  expect(Math.max(...counts.slice(-20))).toBe(16);
});

test('a concurrency that was given is kept to', async () => {
  expect((await storeAll(files(60), () => 300, { extraConcurrency: 0 })).peak).toBe(16);
});

test('larger files get none of the extra concurrency of small ones', async () => {
  const { counts, peak } = await storeAll([...files(30), ...files(30, 70_000)], () => 300, {
    concurrency: 4,
  });
  expect(peak).toBeGreaterThan(12);
  expect(Math.max(...counts.slice(-15))).toBe(4);
});

test('only eight or more uploads wait for a tick, for a fraction of their latency', async () => {
  const clock = new VirtualClock(1);
  const scheduler = new SmallUploadScheduler(clock, 15_000, 0);
  const waitOf = async (latencyMs) => {
    const began = clock.now();
    await clock.run(scheduler.nextTick(latencyMs));
    return clock.now() - began;
  };
  for (let uploads = 0; uploads < 7; uploads++) scheduler.register();
  expect(await waitOf(1000)).toBe(0);
  scheduler.register();
  await waitOf(15_000);
  expect(await waitOf(15_000)).toBe(128);
  expect(await waitOf(100)).toBe(16);
  expect(await waitOf(5)).toBe(0);
});

test.each([1, 2])('many small uploads survive faults and a crash (seed %i)', async (seed) => {
  const fault = () => {
    const draw = fixture.clock.random();
    if (draw < 0.03) return { type: 'fail', fault: 'transient' };
    if (draw < 0.06) return { type: 'lose-reply' };
    return { type: 'delay', delayMs: Math.round(100 + 400 * draw) };
  };
  const terms = { needed: 2, happy: 3, total: 3, segmentSize: MIB };
  const fixture = new SimulatedFixture({ servers: [{ fault }, { fault }, { fault }], terms, seed });
  const first = fixture.open();
  const refs = [...Array(50).keys()];
  const ids = [];
  for (const ref of refs) ids.push((await fixture.start(first, content(300, ref), {}, ref)).id);
  let ended = 0;
  await fixture.run(
    new Promise((resolve) => first.on('result', () => ++ended === 20 && resolve())),
  );
  first.kill();

  const second = fixture.open();
  const resumed = await fixture.run(second.resume());
  expect(resumed.length).toBeGreaterThan(16);
  await fixture.run(Promise.all(resumed.map(({ result }) => result)));
  for (const server of fixture.servers) server.fault = undefined;
  for (const ref of refs) {
    const { cap } = await fixture.run(second.status(ids[ref]));
    expect(await fixture.get(cap)).toEqual(content(300, ref));
    expect((await fixture.run(second.history.replay(ids[ref]))).ok).toBe(true);
  }
  expect(fixture.reservations).toEqual([]);
});
