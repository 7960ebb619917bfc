import { expect, test } from 'vitest';
import { RangeReader } from '../../../src/transfer/download/range-reader.js';
import { makeFile, upTo } from '../../format/make-file.js';
import { clock, expectBytes, gridOf, timeoutMs, useSimulatedTime } from './grid.js';

const MIB = 2 ** 20;
const settle = useSimulatedTime();
const file = makeFile({ size: 400_001, needed: 2, total: 4, segmentSize: 10_000 });
const never = new AbortController().signal;

/** A reader over a grid of its own for each file. `read` checks the bytes that it gets. */
function readerOf(files, gridOptions = {}) {
  const grids = new Map(files.map((each) => [each.cap, gridOf(each, gridOptions)]));
  const closing = new AbortController();
  const reader = new RangeReader({
    clock,
    timeoutMs,
    signal: closing.signal,
    searchFor: (cap) => ({ servers: grids.get(cap).servers }),
  });
  const start = ({ cap }, offset, length, signal = never) =>
    reader.read(cap, { offset, length }, signal);
  async function read(from, offset, length) {
    const bytes = await settle(start(from, offset, length));
    expectBytes(bytes, from.plaintext.subarray(offset, offset + length));
  }
  const count = ({ cap }, method) =>
    grids.get(cap).requests.filter((request) => request.method === method).length;
  return { grid: grids.get(files[0].cap), start, read, count, close: () => closing.abort() };
}

test('a second range needs no new listing, and one in the same segment no request', async () => {
  const { grid, read, count } = readerOf([file]);
  await read(file, 200_100, 50);
  const listings = count(file, 'list');
  const requests = grid.requests.length;

  await read(file, 205_000, 4000);
  expect(grid.requests).toHaveLength(requests);
  await read(file, 9_990, 20);
  await read(file, 399_999, 2);

  expect(grid.requests.length).toBeGreaterThan(requests);
  expect(count(file, 'list')).toBe(listings);
});

test.each([
  [
    'in order',
    async (read, offsets) => {
      for (const offset of offsets) await read(file, offset, 2000);
    },
  ],
  ['at once', (read, offsets) => Promise.all(offsets.map((offset) => read(file, offset, 2000)))],
])('reading all ranges of a file %s fetches it once', async (_, readAll) => {
  const { grid, read } = readerOf([file]);

  await readAll(
    read,
    upTo(200).map((index) => index * 2000),
  );

  const fetched = grid.reads().reduce((sum, { length }) => sum + length, 0);
  expect(fetched).toBeGreaterThanOrEqual(400_000);
  expect(fetched).toBeLessThan(1.2 * 400_000);
});

test('at most 64 files stay open', async () => {
  const files = upTo(65).map((at) =>
    makeFile({ size: 200 + at, needed: 1, total: 1, segmentSize: 100 }),
  );
  const { read, count } = readerOf(files);
  for (const each of files) await read(each, 0, 10);

  await read(files[1], 150, 10);
  await read(files[0], 150, 10);

  expect(count(files[1], 'list')).toBe(1);
  expect(count(files[0], 'list')).toBe(2);
});

test('at most 32 MiB of segments are kept', async () => {
  const large = makeFile({
    size: 34 * MIB,
    needed: 1,
    total: 1,
    plaintext: Buffer.alloc(34 * MIB, 7),
  });
  const { read, count } = readerOf([large]);
  // Backwards, so that nothing is read ahead.
  for (let segment = 33; segment >= 0; segment--) await read(large, segment * MIB, 1);
  const reads = count(large, 'read');

  await read(large, 31 * MIB, 1);
  expect(count(large, 'read')).toBe(reads);
  await read(large, 33 * MIB, 1);
  expect(count(large, 'read')).toBeGreaterThan(reads);
});

test('shares that have moved since the file was opened are found again', async () => {
  const { grid, read } = readerOf([file], { layout: [[0], [1], [], []] });
  await read(file, 0, 10);
  for (const share of [0, 1]) {
    const name = { storageIndex: file.storageIndex, share };
    grid.servers[share].memory.delete(name);
    grid.servers[share + 2].memory.plant(name, file.shares[share]);
  }

  await read(file, 300_000, 10);
});

test('a failure is not cached', async () => {
  let isDown = false;
  const fault = () => (isDown ? { type: 'fail', fault: 'permanent' } : undefined);
  const { start, read } = readerOf([file], { fault });
  await read(file, 0, 10);
  isDown = true;
  await expect(settle(start(file, 300_000, 10))).rejects.toMatchObject({ code: 'UNRECOVERABLE' });
  isDown = false;

  await read(file, 300_000, 10);
});

test('an abort ends one read at once, and another of the same segment goes on', async () => {
  const { start } = readerOf([file], { fault: () => ({ type: 'delay', delayMs: 100 }) });
  const controller = new AbortController();
  const aborted = start(file, 0, 10, controller.signal);
  const other = start(file, 20, 10);

  controller.abort();

  await expect(aborted).rejects.toMatchObject({ code: 'ABORTED' });
  expectBytes(await settle(other), file.plaintext.subarray(20, 30));
});

test('closing ends a read that hangs, and leaves no timer', async () => {
  let reached;
  const isHanging = new Promise((resolve) => (reached = resolve));
  const fault = (_, { method }) => (method === 'read' ? (reached(), { type: 'hang' }) : undefined);
  const { start, close } = readerOf([file], { fault });
  const reading = start(file, 0, 10);
  await isHanging;

  close();

  await expect(reading).rejects.toMatchObject({ code: 'ABORTED' });
});
