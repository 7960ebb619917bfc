import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { bytesSource } from '../../src/transfer/sources.js';
import { content } from '../support/simulated-fixture.js';
import { collect, rejection, RealTimeFixture } from '../support/real-time-fixture.js';

const stored = async (waybill, request) => (await waybill.put(request)).result;

test('a key gives the same upload: at once, later, elsewhere, and with its source gone', async () => {
  const fixture = new RealTimeFixture();
  const first = await fixture.open();
  const path = fixture.write('file', content(100));
  const request = { path, idempotencyKey: 'job 1', metadata: { row: [7, 'é'] } };
  const [one, two] = await Promise.all([first.put(request), first.put(request)]);
  const { id, cap } = await one.result;
  expect(two.id).toBe(id);
  await first.close();
  fs.rmSync(path);

  const second = await fixture.open();
  const same = { id, cap, metadata: request.metadata, idempotencyKey: 'job 1', bytesSent: 0 };
  expect(await stored(second, request)).toMatchObject(same);
  const other = { bytes: content(100_000), idempotencyKey: 'job 1' };
  expect(await stored(second, other)).toMatchObject(same);
  expect(fs.readdirSync(fixture.at('journal.sqlite.spool'))).toEqual([]);
  await rejection(second.put({ path, idempotencyKey: 'job 2' }), 'SOURCE_NOT_FOUND');
  expect(await second.counts()).toEqual({ succeed: 1 });
});

test('what finished while the caller was down is listed in order, with its metadata', async () => {
  const fixture = new RealTimeFixture();
  const first = await fixture.open();
  const seen = await stored(first, { bytes: content(100, 0) });
  fixture.hangWrites();
  const early = await first.put({ bytes: content(100, 1), metadata: 'early' });
  const late = await first.put({ bytes: content(100, 2), metadata: 'late' });
  await first.close();
  fixture.fault = undefined;
  const other = await fixture.open();
  const { cap } = await (await other.resume(late.id)).result;
  await other.cancel(early.id);

  const back = await fixture.open();

  expect(
    await collect(back.uploads({ order: 'finished', after: seen.finishNumber })),
  ).toMatchObject([
    { metadata: 'late', state: 'succeed', cap },
    { metadata: 'early', state: 'cancel', cap: null },
  ]);
});

test('a listing crosses its pages in every order', async () => {
  const waybill = await new RealTimeFixture().open({ concurrency: 64 });
  const all = Array.from({ length: 201 }, (_, index) => index + 1);
  await Promise.all(all.map((n) => stored(waybill, { bytes: Buffer.from(`${n}`) })));
  const numbers = async (order, key) =>
    (await collect(waybill.uploads({ order }))).map((u) => u[key]);
  expect(await numbers('created', 'number')).toEqual(all);
  expect(await numbers('newest', 'number')).toEqual(all.toReversed());
  expect(await numbers('finished', 'finishNumber')).toEqual(all);
});

test('a full queue makes put wait, until there is room, an abort or a close', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open({ maxQueued: 2 });
  const put = (seed, signal?) => waybill.put({ bytes: content(100, seed), signal });
  const stop = new AbortController();
  const hung = fixture.hangWrites(2);
  const [first] = await Promise.all([put(1), put(2)]);
  const aborted = rejection(put(3, stop.signal), 'ABORTED');
  const admitted = put(4);
  const closed = rejection(put(5), 'CLOSED');
  await hung;
  expect(await collect(waybill.uploads())).toHaveLength(2);

  stop.abort();
  await aborted;
  await first.cancel();
  await admitted;
  await waybill.close();
  await closed;

  expect(await collect((await fixture.open()).uploads())).toHaveLength(3);
});

test('so many uploads run at a time, and only they have their files open', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open({ concurrency: 4 });
  const hung = fixture.hangWrites(4);
  const paths = Array.from({ length: 100 }, (_, seed) =>
    fixture.write(`in/${seed}`, content(99, seed)),
  );

  await Promise.all(paths.map((path) => waybill.put({ path })));
  await hung;

  expect(await waybill.counts()).toMatchObject({ prepare: 96 });
  const inodes = new Set(paths.map((path) => fs.statSync(path).ino));
  const { dev } = fs.statSync(fixture.root);
  const open = fs.readdirSync('/dev/fd').filter((descriptor) => {
    const stats = fs.statSync(`/dev/fd/${descriptor}`, { throwIfNoEntry: false });
    return stats?.dev === dev && inodes.has(stats.ino);
  });
  expect(open).toHaveLength(4);
});

test('bad sources fail one by one, and stop nothing else', async () => {
  const fixture = new RealTimeFixture();
  let letThrough;
  const opened = new Promise((resolve) => (letThrough = resolve));
  const sources = {
    slow: () => opened.then(() => bytesSource(content(100))),
    unopenable: () => Promise.reject(new Error('no tape')),
    nothing: () => undefined,
    unreadable: () => ({ size: 100, read: () => Promise.reject(new Error('bad block')) }),
    short: () => ({ size: 100, read: async () => 0 }),
    careless: () => ({ size: 10, read: async () => undefined }),
  };
  const waybill = await fixture.open({ concurrency: 1, sources });
  const uploads = [];
  for (const name of Object.keys(sources)) uploads.push(await waybill.put({ source: { name } }));
  uploads.push(await waybill.put({ path: fixture.write('gone', content(100)) }));
  uploads.push(await waybill.put({ bytes: content(101) }));
  await rejection(waybill.put({ path: fixture.root }), 'SOURCE_UNREADABLE');
  fs.rmSync(fixture.at('gone'));
  letThrough();

  const endOf = ({ result }) =>
    result.then(
      ({ state }) => state,
      ({ code }) => code,
    );

  expect(await Promise.all(uploads.map(endOf))).toEqual([
    'succeed',
    'SOURCE_UNREADABLE',
    'SOURCE_UNREADABLE',
    'SOURCE_UNREADABLE',
    'SOURCE_CHANGED',
    'SOURCE_UNREADABLE',
    'SOURCE_NOT_FOUND',
    'succeed',
  ]);
});

test('a signal pauses an upload, or cancels it if asked to', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const stop = new AbortController();
  const hung = fixture.hangWrites(2);
  const paused = await waybill.put({ bytes: content(100, 1), signal: stop.signal });
  const cancelled = await waybill.put({
    bytes: content(100, 2),
    signal: stop.signal,
    onAbort: 'cancel',
  });
  await hung;
  stop.abort();
  await rejection(paused.result, 'PAUSED');
  await rejection(cancelled.result, 'CANCELLED');
  await rejection(waybill.put({ bytes: content(1), signal: stop.signal }), 'ABORTED');
  fixture.fault = undefined;
  expect((await stored(waybill, { bytes: content(100, 1) })).id).toBe(paused.id);
});

test('a limit holds a running upload back until it is lifted', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open({ limit: 1 });
  const upload = await waybill.put({ bytes: content(400_000) });
  await expect.poll(() => fixture.reservations, { timeout: 30_000 }).toHaveLength(3);
  await new Promise((resolve) => setTimeout(resolve, 200));
  expect(fixture.memories.reduce((sum, m) => sum + m.bytesReceived, 0)).toBeLessThan(100_000);
  waybill.setLimit(null);
  expect((await upload.result).bytesSent).toBeGreaterThan(600_000);
});
