import { expect, test } from 'vitest';
import { content, Rig } from '../support/rig.js';
import { collect, FILE, Ward } from './ward.js';

const DAY_MS = 86_400_000;
const LEASE_MS = 31 * DAY_MS;
const failing = (name) => (request) =>
  request.method === name ? { type: 'fail', fault: 'transient' } : undefined;

const leaseEnds = (rig) =>
  rig.servers.flatMap(({ memory }) => memory.holdings().map((name) => memory.leaseEndOf(name)));

async function aged(days) {
  const rig = new Rig();
  const waybill = rig.open();
  const { cap, storageIndex, leaseExpiresAt } = await rig.put(FILE, waybill);
  await rig.clock.pass(days * DAY_MS);
  const leases = () => rig.run(waybill.health.leases());
  const renew = () => rig.run(waybill.health.renew(cap));
  return { rig, waybill, storageIndex, leaseExpiresAt, leases, renew };
}

test('a renewal extends every lease, and moves the next expiry', async () => {
  const { rig, leaseExpiresAt, leases, renew } = await aged(20);
  expect(await leases()).toMatchObject({ files: 1, nextExpiryAt: leaseExpiresAt });
  const expiresAt = rig.clock.now() + LEASE_MS;
  expect(await renew()).toMatchObject({ renewed: true, healthy: true, failed: [], expiresAt });
  expect(leaseEnds(rig)).toEqual(Array(10).fill(expiresAt));
  expect(await leases()).toMatchObject({ nextExpiryAt: expiresAt, unrenewedFiles: 0 });
});

test('a failed renewal shows, and keeps the old expiry, until one succeeds', async () => {
  const { rig, storageIndex, leaseExpiresAt, leases, renew } = await aged(20);
  rig.server('s1').fault = failing('renew');
  rig.server('s2').fault = failing('list');
  const result = await renew();
  expect(result).toMatchObject({ renewed: false, failed: [{ server: 's1' }, { server: 's2' }] });
  expect(result.renewedOn).toHaveLength(8);
  expect(await leases()).toMatchObject({
    nextExpiryAt: leaseExpiresAt,
    unrenewed: [{ storageIndex, servers: ['s1', 's2'], expiresAt: leaseExpiresAt }],
  });

  for (const server of rig.servers) server.fault = undefined;
  await renew();
  expect(await leases()).toMatchObject({ unrenewedFiles: 0, unrenewed: [] });
});

test('a file whose leases have lapsed is not reported as renewed', async () => {
  const { rig, leaseExpiresAt, leases, renew } = await aged(40);
  for (const { memory } of rig.servers) memory.expireLeases();
  expect(await renew()).toMatchObject({ renewed: false, recoverable: false, renewedOn: [] });
  expect(await leases()).toMatchObject({ nextExpiryAt: leaseExpiresAt, unrenewedFiles: 1 });
});

test('a put of unchanged content confirms and renews, and resends what is gone', async () => {
  const { rig, waybill, leases } = await aged(20);
  const earliest = rig.clock.now() + LEASE_MS;
  expect(await rig.put(FILE, waybill)).toMatchObject({ state: 'succeed', bytesSent: 0 });
  expect(Math.min(...leaseEnds(rig), (await leases()).nextExpiryAt)).toBeGreaterThanOrEqual(
    earliest,
  );

  rig.server('s3').fault = failing('renew');
  await rig.put(FILE, waybill);
  expect((await leases()).unrenewed).toMatchObject([{ servers: ['s3'] }]);

  await rig.clock.pass(60 * DAY_MS);
  for (const { memory } of rig.servers) memory.expireLeases();
  expect((await rig.put(FILE, waybill)).bytesSent).toBeGreaterThan(0);
  expect(leaseEnds(rig)).toHaveLength(10);

  for (const server of rig.servers) server.fault = failing('list');
  expect((await rig.put(FILE, waybill)).state).toBe('fail');
});

test('another home renews with a verify cap', async () => {
  const ward = await Ward.spread();
  await ward.clock.pass(20 * DAY_MS);
  const { health } = ward.open({ secrets: () => ({ secret: Buffer.alloc(32, 9) }) });
  const { renewed, expiresAt } = await ward.run(health.renew(health.verifyCap(ward.cap)));
  expect([renewed, leaseEnds(ward)]).toEqual([true, Array(10).fill(expiresAt)]);
});

test('all files are renewed, the soonest to expire first', async () => {
  const rig = new Rig();
  const stored = [];
  for (const seed of [1, 2, 3, 4]) {
    stored.push((await rig.put(content(500, seed))).storageIndex);
    await rig.clock.pass(DAY_MS);
  }
  const outcomes = await rig.run(collect(rig.open().health.renewAll()));
  expect(outcomes).toMatchObject(
    stored.map((storageIndex) => ({ storageIndex, result: { renewed: true } })),
  );
  expect(leaseEnds(rig)).toEqual(Array(40).fill(rig.clock.now() + LEASE_MS));
});
