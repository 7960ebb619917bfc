import { once } from 'node:events';
import { readdir, readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { addServer, initHome } from '../../../dist/src/index.js';
import { startProxy } from '../../support/proxy.js';
import { startTahoeGrid } from '../../support/tahoe-grid.js';
import { MIB, open, restore, scratch, startPut, useRadosgw } from './fixture.js';

const s3 = useRadosgw();
let grid;
beforeAll(async () => {
  grid = await startTahoeGrid({ servers: 2 });
});
afterAll(() => grid?.stop());

async function filesIn(directory) {
  const entries = await readdir(directory, { recursive: true, withFileTypes: true });
  return entries
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));
}

test('a file on all three kinds survives SIGKILL, and then the loss of any kind', async () => {
  const shareBytes = 22 * MIB;
  const { at, path, content } = await scratch(4 * shareBytes);
  const stores = [await s3.bucket(), await s3.bucket()];
  const links = await Promise.all(grid.servers.map(({ port }) => startProxy({ port })));
  onTestFinished(() => Promise.all(links.map((link) => link.stop())));
  const kinds = {
    folder: [at('a'), at('b')],
    tahoe: grid.servers.map((server, index) => server.nurlVia(links[index].port)),
    s3: stores.map(({ entry: { url, ...query } }) => `${url}?${new URLSearchParams(query)}`),
  };
  await initHome({ home: at('home'), needed: 4, happy: 6, total: 6 });
  for (const url of Object.values(kinds).flat()) await addServer(at('home'), url);

  // The buckets stop at their third and fourth parts, and the Tahoe servers' links at 10 MiB.
  const stops = [3, 4];
  stores.forEach(({ proxy }, index) => {
    proxy.decide = ({ part }) => part === stops[index] && new Promise(() => undefined);
  });
  for (const link of links) {
    Object.defineProperty(link.link, 'bytesPerSecond', {
      configurable: true,
      get: () => (link.bytesUp < 10 * MIB ? 20 * MIB : 20_000),
    });
  }
  const first = startPut(at('home'), path);
  await vi.waitUntil(
    () =>
      stores.every(({ proxy }, index) => proxy.log.some(({ part }) => part === stops[index])) &&
      links.every((link) => link.bytesUp >= 10 * MIB),
    { timeout: 300_000 },
  );
  first.kill('SIGKILL');
  expect(await once(first, 'exit')).toEqual([null, 'SIGKILL']);

  for (const { proxy } of stores) Object.assign(proxy, { log: [], decide: () => undefined });
  for (const link of links) {
    link.cut();
    Object.defineProperty(link.link, 'bytesPerSecond', { value: Infinity });
  }
  const { cap, happiness, bytesSent } = JSON.parse(await text(startPut(at('home'), path).stdout));
  expect(happiness).toBe(6);

  const resent = stores.map(({ proxy }) => proxy.log.flatMap(({ part }) => part || []));
  expect(resent).toEqual([
    [3, 4, 5],
    [4, 5],
  ]);
  for (const link of links) expect(link.bytesUp).toBeLessThan(shareBytes + 8 * MIB);
  // 25 MiB had reached the buckets, and at least 3 MiB each of the other four.
  expect(bytesSent).toBeLessThan(6 * shareBytes - 37 * MIB);
  for (const { bucket } of stores) {
    expect(await bucket.uploads()).toEqual([]);
    expect(await bucket.keys()).toHaveLength(1);
  }

  for (const lost of Object.keys(kinds)) {
    const rest = Object.entries(kinds).flatMap(([kind, urls]) => (kind === lost ? [] : urls));
    expect(await restore(cap, rest), `without ${lost}`).toEqual(content);
  }
  await expect(restore(cap, kinds.s3)).rejects.toMatchObject({ code: 'UNRECOVERABLE' });
  const config = await readFile(at('home/config.yaml'), 'utf8');
  expect([s3.real.accessKey, s3.real.secretKey].filter((key) => config.includes(key))).toEqual([]);
});

test("a Tahoe server's shares, copied to a bucket with their leases, restore and verify", async () => {
  const { bucket, entry } = await s3.bucket();
  const { at, path, content } = await scratch(70_000);
  const [{ nurl, storageDir }] = grid.servers;
  const shares = { needed: 1, happy: 1, total: 1 };
  const before = await filesIn(storageDir);
  const source = await open(at, { servers: [nurl], shares });
  const { cap } = await (await source.put({ path })).result;
  await source.close();
  for (const file of (await filesIn(join(storageDir, 'shares'))).filter(
    (f) => !before.includes(f),
  )) {
    await bucket.ask('PUT', relative(storageDir, file), {}, await readFile(file));
  }
  expect(await restore(cap, [entry])).toEqual(content);
  const { health } = await open(at, { servers: [entry], shares });
  expect(await health.check(cap, { verify: true })).toMatchObject({ healthy: true, corrupt: [] });
});
