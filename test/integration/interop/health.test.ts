import { readdirSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { bucketOf, content, MIB, openOn, put, servers, stock, tapAll } from './fixture.js';

const DAY_MS = 24 * 60 * 60_000;
const LEASE_BYTES = 72;

/** Each server's one share, found on its disk. */
function copiesOf(storageIndex) {
  return servers.map((server, at) => {
    const bucket = bucketOf(server, storageIndex);
    const [name] = readdirSync(bucket);
    return { server: `s${at}`, share: Number(name), path: join(bucket, name) };
  });
}

async function edit({ path }, change) {
  const container = await readFile(path);
  change(container);
  await writeFile(path, container);
}

/** The leases end a share's container, and each ends with its expiry in seconds. */
async function expiriesOf({ path }) {
  const container = await readFile(path);
  return Array.from(
    { length: container.readUInt32BE(8) },
    (_, at) => 1000 * container.readUInt32BE(container.length - at * LEASE_BYTES - 4),
  );
}

function expireTomorrow(copy) {
  const seconds = Math.floor((Date.now() + DAY_MS) / 1000);
  return edit(copy, (container) => container.writeUInt32BE(seconds, container.length - 4));
}

const placesOf = (copies) => copies.map(({ server, share }) => `${server}/${share}`).sort();
const sharesOf = (copies) => copies.map(({ share }) => share).sort();

test('three deleted and two corrupt shares are named, and repaired with no key', async () => {
  const bytes = content(3 * MIB, 'damaged');
  const cap = await stock.put(bytes);
  const waybill = await openOn(servers);
  const verifyCap = waybill.health.verifyCap(cap);
  const copies = copiesOf((await waybill.health.check(cap)).storageIndex);
  const deleted = copies.slice(0, 3);
  const corrupted = copies.slice(3, 5);
  for (const { path } of deleted) await rm(path);
  await edit(corrupted[0], (container) => (container[MIB / 2] ^= 1));
  await edit(corrupted[1], (container) => (container[container.length - LEASE_BYTES - 2] ^= 1));

  const health = await waybill.health.check(verifyCap, { verify: true });
  expect(health).toMatchObject({ healthy: false, recoverable: true, happiness: 5 });
  expect(placesOf(health.corrupt)).toEqual(placesOf(corrupted));
  expect(health.missing).toEqual(sharesOf([...deleted, ...corrupted]));
  expect(await buffer(waybill.getStream(cap))).toEqual(bytes);

  const repair = await waybill.health.repair(verifyCap, { verify: true });
  expect(repair).toMatchObject({ healthy: true, happiness: 10, error: null });
  expect(sharesOf(repair.placed)).toEqual(health.missing);
  for (const server of servers.slice(3, 5)) {
    expect(readdirSync(join(server.storageDir, 'corruption-advisories'))).not.toEqual([]);
  }
  expect(await stock.check(cap, { verify: true })).toMatchObject({
    healthy: true,
    'count-shares-good': 10,
    'count-happiness': 10,
  });
  expect(await stock.get(cap)).toEqual(bytes);
  expect(await waybill.health.repair(cap, { verify: true })).toMatchObject({ bytesSent: 0 });
});

test('below three good shares, a repair asks no server to change anything', async () => {
  const taps = await tapAll(servers);
  const waybill = await openOn(taps);
  const { cap, storageIndex } = await put(await openOn(servers), content(10_000, 'lost'));
  for (const { path } of copiesOf(storageIndex).slice(2)) await rm(path);

  const repair = await waybill.health.repair(cap, { verify: true });
  expect(repair).toMatchObject({ recoverable: false, error: { code: 'UNRECOVERABLE' } });
  const methods = taps.flatMap(({ exchanges }) => exchanges.map(({ method }) => method));
  expect(new Set(methods)).toEqual(new Set(['GET']));
});

test.each([
  ['renew', (waybill, cap) => waybill.health.renew(cap)],
  ['putting the file again', (waybill, _, bytes) => put(waybill, bytes)],
])('%s extends our lease on each server', async (name, extend) => {
  const waybill = await openOn(servers);
  const bytes = content(10_000, name);
  const { cap, storageIndex } = await put(waybill, bytes);
  const copies = copiesOf(storageIndex);
  await Promise.all(copies.map(expireTomorrow));

  await extend(waybill, cap, bytes);
  const { nextExpiryAt } = await waybill.health.leases();
  expect(nextExpiryAt).toBeGreaterThan(Date.now() + 30 * DAY_MS);
  for (const copy of copies) {
    const expiries = await expiriesOf(copy);
    expect(expiries).toHaveLength(1);
    expect(expiries[0]).toBeGreaterThan(Date.now() + 30 * DAY_MS);
  }
});

test("renew adds a lease of our own to the stock client's shares", async () => {
  const cap = await stock.put(content(10_000, 'their lease'));
  const { renewed, renewedOn, storageIndex } = await (await openOn(servers)).health.renew(cap);
  expect(renewed).toBe(true);
  expect(renewedOn).toHaveLength(10);
  for (const copy of copiesOf(storageIndex)) expect(await expiriesOf(copy)).toHaveLength(2);
});
