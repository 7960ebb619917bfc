import { createCipheriv, createHash } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, inject, onTestFinished } from 'vitest';
import { addServer, initHome, openWaybill } from '../../../dist/src/index.js';
import { TahoeClient } from '../../support/tahoe-client.js';
import { installTahoe } from '../../support/tahoe-install.js';
import { startTap } from '../../support/tahoe-tap.js';

export const MIB = 2 ** 20;

const shared = inject('grid');
/** The shared grid's servers, as plain data. */
export const servers = shared.servers;
/** The shared grid's stock client. */
export const stock = new TahoeClient(
  await installTahoe(),
  shared.client.nodeDir,
  shared.client.webPort,
);

/** Bytes that look random, and are the same for the same seed. */
export function content(size, seed) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** Stops a grid, tap or proxy when the test ends. */
export async function temporary(starting) {
  const started = await starting;
  onTestFinished(() => started.stop());
  return started;
}

export async function scratch(parent = tmpdir()) {
  const directory = await mkdtemp(join(parent, 'waybill-interop-'));
  onTestFinished(() => rm(directory, { recursive: true, force: true }));
  return directory;
}

export async function fileOf(bytes) {
  const path = join(await scratch(), 'file');
  await writeFile(path, bytes);
  return path;
}

export function tapAll(tahoeServers) {
  return Promise.all(tahoeServers.map((server) => temporary(startTap(server))));
}

/** A new home whose servers, `s0` and so on, are at these URLs or paths. */
export async function homeWith(urls, options = {}) {
  const { home } = await initHome({ home: join(await scratch(), 'home'), ...options });
  for (const [at, url] of urls.entries()) await addServer(home, url, { id: `s${at}` });
  return home;
}

/** The built library, on a home. The servers share the test's cores, so they get ample time. */
export async function open(home, options = {}) {
  const waybill = await openWaybill({ home, timeoutMs: 120_000, ...options });
  onTestFinished(() => waybill.close());
  return waybill;
}

/** The library on a new home with these servers, or these taps. */
export async function openOn(reached, options) {
  return open(await homeWith(reached.map(({ nurl }) => nurl)), options);
}

export async function put(waybill, bytes) {
  return (await waybill.put({ path: await fileOf(bytes) })).result;
}

/** Where a server keeps the shares of a file. */
export function bucketOf({ storageDir }, storageIndex) {
  return join(storageDir, 'shares', storageIndex.slice(0, 2), storageIndex);
}

/** Has stock Tahoe verify every byte of ten shares on ten servers, and download the file. */
export async function expectStockToVerify(cap, bytes, client = stock) {
  expect(await client.check(cap, { verify: true })).toMatchObject({
    healthy: true,
    'count-shares-good': 10,
    'count-corrupt-shares': 0,
    'count-happiness': 10,
  });
  expect(await client.get(cap)).toEqual(bytes);
}
