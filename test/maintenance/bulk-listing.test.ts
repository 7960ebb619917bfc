import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BulkListingRange } from '../../src/health/bulk-listing-range.js';
import { StorageError } from '../../src/storage/storage-error.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';
import { collect, upTo } from '../health/health-fixture.js';

const keyOf = ({ storageIndex, share }) => `${storageIndex}/${share}`;

/** A page of these shares, as a bucket would give it. */
function pageOf(shares, start, pageSize) {
  const rest = shares
    .filter((share) => keyOf(share) > (start.cursor ?? start.storageIndex))
    .sort((left, right) => (keyOf(left) < keyOf(right) ? -1 : 1));
  const cursor = rest.length > pageSize ? keyOf(rest[pageSize - 1]) : null;
  return { shares: rest.slice(0, pageSize), cursor };
}

/** Files at 2-of-3 on three servers, of which `bucket` has pages. */
async function arrange({ files: count = 40, pageSize = 15, ...settings } = {}) {
  const fixture = new SimulatedFixture({
    servers: upTo(3).map(() => ({ listsLengths: true, discardRemoves: true })),
    terms: { needed: 2, happy: 3, total: 3 },
    ...settings,
  });
  const { memory } = fixture.servers[0];
  const bucket = { memory, pages: 0, foreign: [], afterPage: () => undefined };
  memory.listPage = async (start) => {
    const own = memory.holdings().map((name) => ({ ...name, length: memory.bytesOf(name).length }));
    const page = pageOf([...own, ...bucket.foreign], start, pageSize);
    bucket.pages++;
    return bucket.afterPage(page) ?? page;
  };
  const waybill = fixture.open();
  const files = [];
  for (const seed of upTo(count)) files.push(await fixture.put(content(500, seed), waybill));
  files.sort((left, right) => (left.storageIndex < right.storageIndex ? -1 : 1));
  memory.requests.length = 0;
  return {
    fixture,
    waybill,
    files,
    bucket,
    all: (method, options) => fixture.run(collect(waybill.health[method](options))),
    listings: () => memory.requests.filter(({ method }) => method === 'list').length,
    shareOf: ({ storageIndex }) =>
      memory.holdings().find((one) => one.storageIndex === storageIndex),
  };
}

const unhealthy = (outcomes) =>
  outcomes.filter(({ result }) => !result.healthy).map(({ storageIndex }) => storageIndex);

test.each(['checkAll', 'renewAll', 'repairAll'])('%s reads each page once', async (method) => {
  const { bucket, all, listings } = await arrange();
  const outcomes = await all(method);
  expect(outcomes.length).toBe(40);
  expect(unhealthy(outcomes)).toEqual([]);
  expect(bucket.pages).toBe(3);
  expect(listings()).toBe(0);
});

test('pages give the answers that a check of each file gives', async () => {
  const { fixture, waybill, files, bucket, all, shareOf, listings } = await arrange();
  bucket.memory.delete(shareOf(files[0]));
  bucket.memory.truncate(shareOf(files[15]), 100);
  bucket.memory.delete(shareOf(files[39]));
  const outcomes = await all('checkAll');
  expect(unhealthy(outcomes).length).toBe(3);
  expect(listings()).toBe(3);
  for (const { verifyCap, result } of outcomes) {
    expect(result).toEqual(await fixture.run(waybill.health.check(verifyCap)));
  }
});

test('a share that arrives after its page is not called lost, nor sent again', async () => {
  const { fixture, files, bucket, all, shareOf } = await arrange();
  const late = shareOf(files[3]);
  const bytes = bucket.memory.bytesOf(late);
  bucket.memory.delete(late);
  bucket.afterPage = () => bucket.memory.plant(late, bytes);
  const received = fixture.bytesReceived;
  const outcomes = await all('repairAll');
  expect(outcomes.filter(({ result }) => !result.before.healthy || result.id)).toEqual([]);
  expect(fixture.bytesReceived).toBe(received);
});

test('a repair reports what the server holds afterwards, and replays', async () => {
  const { fixture, waybill, files, bucket, all, shareOf } = await arrange();
  const { storageIndex, share } = shareOf(files[20]);
  bucket.memory.delete({ storageIndex, share });
  const [{ result }] = await all('repairAll');
  expect(result).toMatchObject({ storageIndex, healthy: true, placed: [{ server: 's0', share }] });
  expect(await fixture.run(waybill.history.replay(result.id))).toMatchObject({ divergence: null });
});

test('a trim deletes nothing on the word of a page', async () => {
  const { fixture, files, bucket, all, shareOf } = await arrange({ pageSize: 100 });
  // Each file's share in the bucket has a second copy, until the page has been given.
  const twins = files.map(shareOf);
  const other = fixture.servers[1].memory;
  for (const name of twins) other.plant(name, bucket.memory.bytesOf(name));
  bucket.afterPage = () => {
    if (bucket.pages === 1) for (const name of twins) bucket.memory.delete(name);
  };
  fixture.servers[0].fault = ({ method }) =>
    method === 'allocate' ? { type: 'no-room' } : undefined;
  const outcomes = await all('repairAll', { trim: true });
  expect(outcomes.flatMap(({ result }) => result.trimmed)).toEqual([]);
  expect(twins.filter((name) => !other.bytesOf(name))).toEqual([]);
  expect(unhealthy(outcomes)).toHaveLength(40);
});

test('a file that a reader has found damaged since its page is not called healthy', async () => {
  const { fixture, waybill, files, bucket, shareOf } = await arrange({ pageSize: 100 });
  const last = files.at(-1);
  // The last file's answer from another server is held back while its share goes.
  let isHeld = false;
  fixture.servers[1].fault = ({ storageIndex }) => {
    if (storageIndex !== last.storageIndex || isHeld) return undefined;
    isHeld = true;
    return { type: 'delay', delayMs: 5000 };
  };
  const sweep = collect(waybill.health.checkAll());
  await fixture.run(new Promise((resolve) => fixture.clock.after(1000, resolve)));
  bucket.memory.delete(shareOf(last));
  expect((await fixture.run(waybill.health.check(last.cap))).healthy).toBe(false);
  expect(unhealthy(await fixture.run(sweep))).toEqual([last.storageIndex]);
});

test.each([
  ['loses its shares', ({ bucket }) => bucket.memory.wipe()],
  [
    'fails',
    ({ fixture }) => (fixture.servers[0].fault = () => ({ type: 'fail', fault: 'permanent' })),
  ],
])('once a server is seen to differ from its pages, they are dropped: it %s', async (_, befall) => {
  const arranged = await arrange({ pageSize: 100, concurrency: 1 });
  const { fixture, files, bucket, all } = arranged;
  // The first file lacks a share elsewhere, so the bucket is asked about it.
  const { storageIndex } = files[0];
  for (const share of upTo(3)) fixture.servers[1].memory.delete({ storageIndex, share });
  bucket.afterPage = () => void befall(arranged);
  expect(unhealthy(await all('checkAll'))).toHaveLength(40);
});

test('a page is not used for more than 15 minutes', async () => {
  const { fixture, bucket, all } = await arrange({ pageSize: 100, concurrency: 1 });
  fixture.servers[1].fault = () => ({ type: 'delay', delayMs: 14_000 });
  bucket.afterPage = () => bucket.memory.wipe();
  // Each of the two passes takes 40 × 14 s, so 15 minutes are over at the 26th file of the second.
  const outcomes = await all('repairAll');
  expect(outcomes.filter(({ result }) => result.before.healthy)).toHaveLength(25);
});

test.each([
  [
    'fail',
    () => {
      throw new StorageError('permanent', 'Not here.');
    },
  ],
  ['are out of order', (page) => ({ ...page, shares: page.shares.toReversed() })],
  ['never end', () => ({ shares: [], cursor: 'again' })],
])('where pages %s, each file is listed', async (_, afterPage) => {
  const { bucket, all, listings } = await arrange();
  bucket.afterPage = afterPage;
  expect(unhealthy(await all('checkAll'))).toEqual([]);
  expect(listings()).toBe(40);
  expect(bucket.pages).toBeLessThanOrEqual(3);
});

test.each([
  [3, 0],
  [40, 3],
])('%i files among very many others cost %i pages', async (count, pages) => {
  const { files, bucket, all, listings } = await arrange({ files: count });
  bucket.foreign = files.flatMap(({ storageIndex }) =>
    upTo(100).map((index) => ({ storageIndex: `${storageIndex}~${index}`, share: 0 })),
  );
  expect(unhealthy(await all('checkAll'))).toEqual([]);
  expect(bucket.pages).toEqual(pages);
  expect(bucket.pages + listings()).toEqual(count);
});

test('a verification uses no page', async () => {
  const { bucket, all } = await arrange({ files: 10 });
  expect(unhealthy(await all('checkAll', { verify: true }))).toEqual([]);
  expect(bucket.pages).toBe(0);
});

test('wherever pages end and in whatever order files are asked for, a range is exact', async () => {
  const file = fc.record({
    isWanted: fc.boolean(),
    shares: fc.subarray([0, 1, 10, 2]),
    turn: fc.nat(),
  });
  let answers = 0;
  const property = fc.asyncProperty(
    fc.array(file, { maxLength: 80, size: 'max' }),
    fc.integer({ min: 1, max: 40 }),
    async (drawn, pageSize) => {
      const files = drawn.map((one, index) => ({ ...one, storageIndex: String(100 + index) }));
      const stored = files.flatMap(({ storageIndex, shares }) =>
        shares.map((share) => ({ storageIndex, share, length: Number(storageIndex) + share })),
      );
      const wanted = files.filter(({ isWanted }) => isWanted);
      const range = new BulkListingRange(
        wanted.map(({ storageIndex }) => storageIndex),
        async (start) => pageOf(stored, start, pageSize),
      );
      const asking = [...wanted.entries()].sort(([, a], [, b]) => a.turn - b.turn);
      const check = async ([index, { storageIndex, shares }]) => {
        const listing = await range.find(index);
        if (!listing) return;
        answers++;
        expect(listing).toEqual({ shares, lengths: shares.map((s) => Number(storageIndex) + s) });
      };
      await Promise.all(asking.map(check));
    },
  );
  await fc.assert(property, { seed: 19, numRuns: 300 });
  expect(answers).toBeGreaterThan(3000);
});
