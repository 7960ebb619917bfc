import { expect, test } from 'vitest';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';
import { collect, FILE, HealthFixture } from './health-fixture.js';

const DAY_MS = 86_400_000;
const LEASE_MS = 31 * DAY_MS;
const failing = (name) => (request) =>
  request.method === name ? { type: 'fail', fault: 'transient' } : undefined;

const leaseEnds = (fixture) =>
  fixture.servers.flatMap(({ memory }) => memory.holdings().map((name) => memory.leaseEndOf(name)));

async function aged(days) {
  const fixture = new SimulatedFixture();
  const waybill = fixture.open();
  const { cap, storageIndex, leaseExpiresAt } = await fixture.put(FILE, waybill);
  await fixture.clock.pass(days * DAY_MS);
  const leases = () => fixture.run(waybill.health.leases());
  const renew = () => fixture.run(waybill.health.renew(cap));
  return { fixture, waybill, storageIndex, leaseExpiresAt, leases, renew };
}

test('a renewal extends every lease, and moves the next expiry', async () => {
  const { fixture, leaseExpiresAt, leases, renew } = await aged(20);
  expect(await leases()).toMatchObject({ files: 1, nextExpiryAt: leaseExpiresAt });
  const expiresAt = fixture.clock.now() + LEASE_MS;
  expect(await renew()).toMatchObject({ renewed: true, healthy: true, failed: [], expiresAt });
  expect(leaseEnds(fixture)).toEqual(Array(10).fill(expiresAt));
  expect(await leases()).toMatchObject({ nextExpiryAt: expiresAt, unrenewedFiles: 0 });
});

test('a failed renewal shows, and keeps the old expiry, until one succeeds', async () => {
  const { fixture, storageIndex, leaseExpiresAt, leases, renew } = await aged(20);
  fixture.server('s1').fault = failing('renew');
  fixture.server('s2').fault = failing('list');
  const result = await renew();
  expect(result).toMatchObject({ renewed: false, failed: [{ server: 's1' }, { server: 's2' }] });
  expect(result.renewedOn).toHaveLength(8);
  expect(await leases()).toMatchObject({
    nextExpiryAt: leaseExpiresAt,
    unrenewed: [{ storageIndex, servers: ['s1', 's2'], expiresAt: leaseExpiresAt }],
  });

  for (const server of fixture.servers) server.fault = undefined;
  await renew();
  expect(await leases()).toMatchObject({ unrenewedFiles: 0, unrenewed: [] });
});

test('a file whose leases have lapsed is not reported as renewed', async () => {
  const { fixture, leaseExpiresAt, leases, renew } = await aged(40);
  for (const { memory } of fixture.servers) memory.expireLeases();
  expect(await renew()).toMatchObject({ renewed: false, recoverable: false, renewedOn: [] });
  expect(await leases()).toMatchObject({ nextExpiryAt: leaseExpiresAt, unrenewedFiles: 1 });
});

test('a put of unchanged content confirms and renews, and resends what is gone', async () => {
  const { fixture, waybill, leases } = await aged(20);
  const earliest = fixture.clock.now() + LEASE_MS;
  expect(await fixture.put(FILE, waybill)).toMatchObject({ state: 'succeed', bytesSent: 0 });
  expect(Math.min(...leaseEnds(fixture), (await leases()).nextExpiryAt)).toBeGreaterThanOrEqual(
    earliest,
  );

  fixture.server('s3').fault = failing('renew');
  await fixture.put(FILE, waybill);
  expect((await leases()).unrenewed).toMatchObject([{ servers: ['s3'] }]);

  await fixture.clock.pass(60 * DAY_MS);
  for (const { memory } of fixture.servers) memory.expireLeases();
  expect((await fixture.put(FILE, waybill)).bytesSent).toBeGreaterThan(0);
  expect(leaseEnds(fixture)).toHaveLength(10);

  for (const server of fixture.servers) server.fault = failing('list');
  expect((await fixture.put(FILE, waybill)).state).toBe('fail');
});

test('another home renews with a verify cap', async () => {
  const fixture = await HealthFixture.spread();
  await fixture.clock.pass(20 * DAY_MS);
  const { health } = fixture.open({ secrets: () => ({ secret: Buffer.alloc(32, 9) }) });
  const { renewed, expiresAt } = await fixture.run(health.renew(health.verifyCap(fixture.cap)));
  expect(renewed).toBe(true);
  expect(leaseEnds(fixture)).toEqual(Array(10).fill(expiresAt));
});

test('all files are renewed, the soonest to expire first', async () => {
  const fixture = new SimulatedFixture();
  const stored = [];
  for (const seed of [1, 2, 3, 4]) {
    stored.push((await fixture.put(content(500, seed))).storageIndex);
    await fixture.clock.pass(DAY_MS);
  }
  const outcomes = await fixture.run(collect(fixture.open().health.renewAll()));
  expect(outcomes).toMatchObject(
    stored.map((storageIndex) => ({ storageIndex, result: { renewed: true } })),
  );
  expect(leaseEnds(fixture)).toEqual(Array(40).fill(fixture.clock.now() + LEASE_MS));
});
