import { expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { FILE, upTo, HealthFixture } from './health-fixture.js';

test('a check lists, changes nothing, and needs no journal', async () => {
  const fixture = await HealthFixture.spread();
  const { health } = fixture.open({ openJournal: () => Promise.reject(new Error('It is gone.')) });
  expect(await fixture.run(health.check(fixture.cap))).toEqual({
    storageIndex: fixture.storageIndex,
    healthy: true,
    recoverable: true,
    verified: false,
    happiness: 10,
    happy: 7,
    needed: 3,
    total: 10,
    tolerableLosses: 7,
    shortfall: null,
    holdings: upTo(10).map((share) => ({ id: `s${share}`, shares: [share], draining: false })),
    missing: [],
    corrupt: [],
    unreadable: [],
    unreachable: [],
    message: 'Healthy: 10 of 10 shares, happiness 10. Any 7 servers can be lost.',
  });
  expect(fixture.methods).toEqual(['list']);
});

test.each([
  ['crowded', [upTo(10)], { happiness: 1, tolerableLosses: 0, missing: [] }],
  ['one short', upTo(9).map((n) => [n]), { happiness: 9, tolerableLosses: 6, missing: [9] }],
  ['lopsided', [upTo(8), [8], [9], [9]], { happiness: 3, tolerableLosses: 0 }],
  ['lost', [[0], [0], [1]], { recoverable: false, happiness: 2, tolerableLosses: -1 }],
])('a file that is %s is unhealthy', async (_, layout, expected) => {
  const fixture = await HealthFixture.arrange(layout.map((shares) => ({ shares })));
  expect(await fixture.check()).toMatchObject({ healthy: false, recoverable: true, ...expected });
});

test('servers that fail or hang are named, and a single error is tried again', async () => {
  const fixture = await HealthFixture.spread();
  let failures = 1;
  fixture.server('s0').fault = faultPreset('hung');
  fixture.server('s1').fault = faultPreset('broken', 'permanent');
  fixture.server('s2').fault = () =>
    failures-- > 0 ? { type: 'fail', fault: 'transient' } : undefined;
  expect(await fixture.check()).toMatchObject({
    healthy: false,
    missing: [0, 1],
    unreachable: [{ server: 's0', message: 'no progress for 15 s' }, { server: 's1' }],
  });
  // The run's record is saved a second after its last request.
  await fixture.clock.pass(1100);
  expect(fixture.clock.pendingTimers).toBe(0);
});

test('a share number that the file lacks is ignored', async () => {
  const fixture = await HealthFixture.spread();
  fixture.server('s0').memory.plant(fixture.name(10), fixture.shares[0]);
  expect(await fixture.check({ verify: true })).toMatchObject({ healthy: true, corrupt: [] });
});

const word = (share, index) => Buffer.from(share).readUInt32BE(4 * index);

test.each([
  ['header', () => 15],
  ['block', (share) => word(share, 4) - 1],
  ['ciphertext-tree', (share) => word(share, 5) + 40],
  ['block-tree', (share) => word(share, 6) + 40],
  ['share-tree', (share) => word(share, 7) + 40],
  ['extension-block', () => -5],
  ['truncation', null],
])('corruption of the kind %s is caught, and never restored', async (part, offsetIn) => {
  const fixture = await HealthFixture.spread();
  const spoil = (share) => {
    const bytes = fixture.shares[share];
    if (offsetIn) fixture.spoil(share, offsetIn(bytes));
    else {
      fixture.servers[share].memory.plant(
        fixture.name(share),
        bytes.subarray(0, bytes.length >> 1),
      );
    }
  };
  [0, 1].forEach(spoil);
  expect(await fixture.check()).toMatchObject({ healthy: true, verified: false });
  expect(await fixture.check({ verify: true })).toMatchObject({
    healthy: false,
    verified: true,
    happiness: 8,
    missing: [0, 1],
    corrupt: [0, 1].map((share) => ({ server: `s${share}`, share, part })),
  });
  expect(await fixture.get(fixture.cap)).toEqual(FILE);

  upTo(10).slice(2).forEach(spoil);
  expect((await fixture.check({ verify: true })).recoverable).toBe(false);
  const restored = await fixture.get(fixture.cap).catch((error) => error.code);
  expect(restored).toEqual(typeof restored === 'string' ? 'UNRECOVERABLE' : FILE);
});

test('a share under the wrong number is corrupt', async () => {
  const fixture = await HealthFixture.spread();
  fixture.server('s4').memory.plant(fixture.name(4), fixture.shares[5]);
  expect((await fixture.check({ verify: true })).corrupt).toMatchObject([
    { server: 's4', share: 4 },
  ]);
});

test('a verify cap checks what it cannot read, and so does the cap of a directory', async () => {
  const fixture = await HealthFixture.spread();
  const { health } = fixture.open();
  const verifyCap = health.verifyCap(` "${fixture.cap}"\n`);
  const [, , key, ...rest] = fixture.cap.split(':');
  expect(verifyCap).toBe(['URI:CHK-Verifier', fixture.storageIndex, ...rest].join(':'));
  expect(verifyCap).not.toContain(key);
  for (const cap of [verifyCap, fixture.cap, verifyCap].map((text, index) =>
    index === 0 ? text : text.replace('CHK', 'DIR2-CHK'),
  )) {
    expect((await fixture.run(health.check(cap, { verify: true }))).healthy).toBe(true);
  }
  expect(() => fixture.get(verifyCap)).toThrow(/verify cap/);
});

test('a literal cap is healthy, with no server, journal or secret', async () => {
  const unreachable = () => expect.unreachable();
  const { health } = new HealthFixture({
    servers: 0,
    secrets: unreachable,
    openJournal: unreachable,
  }).open();
  const cap = 'URI:LIT:nbswy3dp';
  expect(health.verifyCap(cap)).toBe(null);
  expect(await health.check(cap)).toMatchObject({ healthy: true, storageIndex: null });
  expect(await health.repair(cap)).toMatchObject({ healthy: true, bytesSent: 0, error: null });
  expect(await health.renew(cap)).toMatchObject({ renewed: true, expiresAt: null });
});

test('bad input, an abort and a close each have their error', async () => {
  const fixture = await HealthFixture.spread({ fault: faultPreset('hung') });
  const waybill = fixture.open();
  const codeOf = (promise) => fixture.run(promise.catch((error) => error.code));
  const { health } = waybill;
  expect(await codeOf(health.check('URI:CHK:x'))).toBe('INVALID_CAP');
  expect(await codeOf(health.repair(undefined))).toBe('INVALID_ARGUMENT');
  await expect(health.check(fixture.cap, { verfy: true })).rejects.toThrow(/"verify"/);
  expect(await codeOf(new HealthFixture({ servers: 0 }).open().health.check(fixture.cap))).toBe(
    'EMPTY_GRID',
  );

  const controller = new AbortController();
  fixture.clock.after(10, () => controller.abort());
  expect(await codeOf(health.check(fixture.cap, { signal: controller.signal }))).toBe('ABORTED');
  fixture.clock.after(10, () => waybill.close());
  expect(await codeOf(health.renew(fixture.cap))).toBe('CLOSED');
  await fixture.run(waybill.close());
  expect(fixture.clock.pendingTimers).toBe(0);
});

test('a cap with a wrong size is blamed, and its shares are left alone', async () => {
  const fixture = await HealthFixture.spread({ discardRemoves: true });
  const cap = fixture.cap.replace(/\d+$/, '39999');
  const repair = fixture.open().health.repair(cap, { verify: true });
  await expect(fixture.run(repair)).rejects.toMatchObject({ code: 'INVALID_CAP' });
  expect(fixture.methods).toEqual(['list', 'read']);
});
