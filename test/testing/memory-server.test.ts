import { expect, test } from 'vitest';
import { newCall, ShareFixture } from '../../src/testing/conformance/share-fixture.js';
import { MemoryServer } from '../../src/testing/index.js';
import { VirtualClock } from '../support/virtual-clock.js';

const MINUTE_MS = 60_000;
const DAY_MS = 24 * 60 * MINUTE_MS;

function setUp(options = {}, size = 'small') {
  const clock = new VirtualClock(1, 0);
  const server = new MemoryServer({ identity: 'a', clock, ...options });
  return { clock, server, fixture: new ShareFixture(server, size) };
}

test('reservations use up room that describe still claims', async () => {
  const { server, fixture } = setUp({ capacityBytes: 7000 });
  expect((await fixture.allocate(0, 1, 2)).allocated).toEqual([0, 1]);
  expect(await server.describe(newCall())).toEqual({ roomBytes: 7000 });
  await fixture.append(0, 0);
  expect(await server.describe(newCall())).toEqual({ roomBytes: 7000 - fixture.shareBytes });
  expect((await fixture.allocate(2)).allocated).toEqual([]);
  await fixture.abort(1);
  expect((await fixture.allocate(2)).allocated).toEqual([2]);
  server.delete(fixture.share(0));
  expect((await fixture.allocate(3)).allocated).toEqual([3]);
});

test('a partial share lasts 30 minutes from its last write or probe', async () => {
  const { clock, server, fixture } = setUp({}, 'large');
  await fixture.begin(0, 0);
  await clock.pass(29 * MINUTE_MS);
  await fixture.append(0, 0);
  await clock.pass(29 * MINUTE_MS);
  await fixture.probe(0);
  await clock.pass(30 * MINUTE_MS - 1);
  const { storageIndex, shareBytes } = fixture;
  expect(server.reservations()).toEqual([{ storageIndex, share: 0, shareBytes, offset: 70_001 }]);
  await clock.pass(1);
  expect(server.reservations()).toEqual([]);
  expect(await fixture.append(0, 1)).toBe('gone');
});

test('a write that fills the last hole completes the share', async () => {
  const { fixture } = setUp({}, 'large');
  await fixture.begin(0, 0);
  expect(await fixture.append(0, 2)).toBe('partial');
  expect(await fixture.append(0, 0)).toBe('partial');
  expect(await fixture.append(0, 1)).toBe('complete');
  await fixture.assertStored(0);
});

test('leases are renewed by renew and by any allocation, and otherwise end', async () => {
  const { clock, server, fixture } = setUp();
  await fixture.store(0);
  await clock.pass(30 * DAY_MS);
  await fixture.allocate();
  expect(server.leaseEndOf(fixture.share(0))).toBe(61 * DAY_MS);
  await clock.pass(30 * DAY_MS);
  await server.renew(fixture.storageIndex, fixture.secrets, newCall());
  await clock.pass(31 * DAY_MS - 1);
  server.expireLeases();
  expect(await fixture.list()).toEqual([0]);
  await clock.pass(1);
  server.expireLeases();
  expect(server.holdings()).toEqual([]);
});

test('shares can be planted, corrupted and deleted', async () => {
  const { server, fixture } = setUp({ readOnly: true });
  const name = { storageIndex: fixture.storageIndex, share: 4 };
  const planted = Buffer.from([0, 1, 2]);
  server.plant(name, planted);
  server.corrupt(name, -1);
  expect([...planted]).toEqual([0, 1, 2]);
  expect([...(await fixture.read(4, 0, 9))]).toEqual([0, 1, 253]);
  expect([...server.bytesOf(name)]).toEqual([0, 1, 253]);
  expect(() => server.corrupt(name, 3)).toThrow(/no byte at 3/);
  await server.discard(name, 'bad block', newCall());
  expect(server.corruptionReports).toEqual([{ ...name, reason: 'bad block' }]);
  expect(server.holdings()).toEqual([name]);
  expect(server.delete(name)).toBe(true);
  expect(server.delete(name)).toBe(false);
});

test('a truncated share is still listed, and a wiped server has all its room again', async () => {
  const { server, fixture } = setUp({ capacityBytes: 7000, listsLengths: true });
  await fixture.store(0);
  await fixture.allocate(1);
  server.truncate(fixture.share(0), 10);
  expect(await server.list(fixture.storageIndex, newCall())).toEqual({
    shares: [0],
    lengths: [10],
  });
  expect(await fixture.read(0, 0, 99)).toHaveLength(10);
  expect(await server.describe(newCall())).toEqual({ roomBytes: 6990 });
  expect(() => server.truncate(fixture.share(0), 10)).toThrow(/cannot be cut to 10 bytes/);
  server.wipe();
  expect(server.holdings()).toEqual([]);
  expect(server.reservations()).toEqual([]);
  expect(await server.describe(newCall())).toEqual({ roomBytes: 7000 });
});

test('a listing has no lengths by default, as on Tahoe-LAFS', async () => {
  const { server, fixture } = setUp();
  await fixture.store(0);
  expect(await server.list(fixture.storageIndex, newCall())).toEqual({ shares: [0] });
});

test('requests and bytes are counted, wasted ones too, without secrets', async () => {
  const { server, fixture } = setUp();
  await fixture.store(0);
  await fixture.append(0, 0);
  const { storageIndex, shareBytes } = fixture;
  const append = { method: 'append', storageIndex, share: 0, offset: 0, length: shareBytes };
  expect(server.requests).toEqual([
    { method: 'allocate', storageIndex, shares: [0] },
    append,
    append,
  ]);
  expect(server.bytesReceived).toBe(2 * shareBytes);
});

test('a server with fixed writes refuses others', async () => {
  const { fixture } = setUp({ fixedWriteBytes: 4096 }, 'large');
  await fixture.begin(0, 0);
  await fixture.assertFails(
    fixture.append(0, 0, fixture.write(0, { offset: 0, length: 9 })),
    'permanent',
  );
});
