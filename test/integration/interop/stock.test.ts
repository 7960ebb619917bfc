import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { initHome } from '../../../dist/src/index.js';
import { fromBase32, startTahoeGrid } from '../../support/tahoe-grid.js';
import {
  bucketOf,
  content,
  expectStockToVerify,
  homeWith,
  MIB,
  open,
  openOn,
  put,
  scratch,
  servers,
  stock,
  tapAll,
  temporary,
} from './fixture.js';

/** The smallest file that has shares, and the edges of a segment, which is 1 MiB + 2 bytes. */
const SIZES = [56, 1000, MIB + 2, MIB + 3, 5 * MIB + 17];

async function takeOver(client, options) {
  const { home } = await initHome({ home: await scratch(), tahoe: client.nodeDir });
  return open(home, options);
}

/** The servers in a file's order, from the seeds in their own directories. */
function inOrder(grid, storageIndex) {
  const rank = ({ permutationSeed }) =>
    createHash('sha1').update(fromBase32(storageIndex)).update(permutationSeed).digest();
  return grid.servers.toSorted((a, b) => rank(a).compare(rank(b)));
}

test.each(SIZES)('stock Tahoe verifies our upload of %i bytes, and gives its cap', async (size) => {
  const bytes = content(size, 'ours');
  const { cap, happiness, bytesSent } = await put(await takeOver(stock), bytes);
  expect(happiness).toBe(10);
  expect(bytesSent).toBeGreaterThan(3 * size);
  await expectStockToVerify(cap, bytes);
  expect(await stock.put(bytes)).toBe(cap);
});

test.each([0, 55, ...SIZES])('we download its upload of %i bytes', async (size) => {
  const bytes = content(size, 'theirs');
  const cap = await stock.put(bytes);
  const path = join(await scratch(), 'restored');
  await (await openOn(servers)).get(cap, path);
  expect(await readFile(path)).toEqual(bytes);
});

test('a file that it stored gets the same cap from us, and no share data is sent', async () => {
  const bytes = content(2 * MIB, 'stored');
  const cap = await stock.put(bytes);
  const taps = await tapAll(servers);
  const waybill = await takeOver(stock, { servers: taps.map(({ nurl }) => nurl) });

  expect(await put(waybill, bytes)).toMatchObject({ cap, happiness: 10, bytesSent: 0 });
  for (const { exchanges } of taps) {
    expect(exchanges).not.toEqual([]);
    expect(exchanges.filter(({ method }) => method === 'PATCH')).toEqual([]);
  }
});

test("a node's servers, order, parameters and secret are taken over", async () => {
  const client = { needed: 1, happy: 1, total: 1, segmentBytes: 4096 };
  const grid = await temporary(startTahoeGrid({ servers: 4, client }));
  const waybill = await takeOver(grid.client);
  expect(waybill.terms).toMatchObject({ needed: 1, happy: 1, total: 1, segmentSize: 4096 });
  expect(waybill.servers.map(({ id }) => id).sort()).toEqual(['s0', 's1', 's2', 's3']);

  for (let seed = 0; seed < 8; seed++) {
    const bytes = content(10_000, seed);
    const { cap, storageIndex } = await put(waybill, bytes);
    const buckets = inOrder(grid, storageIndex).map((server) => bucketOf(server, storageIndex));
    expect(buckets.map(existsSync)).toEqual([true, false, false, false]);

    // The stock client picks freely among the first 2N servers, which shows that order to be its own.
    await rm(buckets[0], { recursive: true });
    expect(await grid.client.put(bytes)).toBe(cap);
    expect(buckets.slice(0, 2).map(existsSync)).toContain(true);
  }
});

test('a server with the wrong key receives no request', async () => {
  const [impostor, ...others] = await tapAll(servers);
  const wrongKey = impostor.nurl.replace(/\/\/[^@]+/, `//${'A'.repeat(43)}`);
  const waybill = await openOn([{ nurl: wrongKey }, ...others], { shares: { happy: 10 } });

  await expect(put(waybill, content(1000, 'pinned'))).rejects.toThrow(/s0: error .*key is not/);
  expect(impostor.exchanges).toEqual([]);
  for (const { exchanges } of others) expect(exchanges).not.toEqual([]);
});

test('full and read-only servers are passed over, and named when they are needed', async () => {
  const closed = await temporary(startTahoeGrid({ servers: [{ full: true }, { readOnly: true }] }));
  const bytes = content(100_000, 'closed');
  const short = await openOn([...closed.servers, ...servers.slice(0, 6)]);
  const error = await put(short, bytes).catch((thrown) => thrown);
  expect(error.reason).toBe('below-happy');
  expect(error.message).toMatch(/s0: (full|read-only)/);
  expect(error.message).toMatch(/s1: (full|read-only)/);

  const { cap } = await put(await openOn([...closed.servers, ...servers]), bytes);
  await expectStockToVerify(cap, bytes);
});

test('a stock server serves one of our folders, and we read what it stores there', async () => {
  const storageDir = await scratch();
  const waybill = await open(await homeWith([storageDir], { happy: 1 }));
  const ours = content(3 * MIB, 'folder');
  const theirs = content(MIB, 'server');
  const { cap } = await put(waybill, ours);

  const options = { servers: [{ storageDir }], client: { happy: 1 } };
  const { client } = await temporary(startTahoeGrid(options));
  expect(await client.check(cap)).toMatchObject({ 'count-shares-good': 10, healthy: true });
  expect(await client.get(cap)).toEqual(ours);
  expect(await buffer(waybill.getStream(await client.put(theirs)))).toEqual(theirs);
});
