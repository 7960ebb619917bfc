import { expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { FILE, upTo, Ward } from './ward.js';

test('a check lists, changes nothing, and never opens the journal', async () => {
  const ward = await Ward.spread();
  const { health } = ward.open({ openJournal: () => expect.unreachable() });
  expect(await ward.run(health.check(ward.cap))).toEqual({
    ...{ storageIndex: ward.storageIndex, healthy: true, recoverable: true, verified: false },
    ...{ happiness: 10, happy: 7, needed: 3, total: 10, tolerableLosses: 7, shortfall: null },
    holdings: upTo(10).map((share) => ({ id: `s${share}`, shares: [share], draining: false })),
    ...{ missing: [], corrupt: [], unreadable: [], unreachable: [] },
    message: 'Healthy: 10 of 10 shares, happiness 10. Any 7 servers can be lost.',
  });
  expect(ward.methods).toEqual(['list']);
});

test.each([
  ['crowded', [upTo(10)], { happiness: 1, tolerableLosses: 0, missing: [] }],
  ['one short', upTo(9).map((n) => [n]), { happiness: 9, tolerableLosses: 6, missing: [9] }],
  ['lopsided', [upTo(8), [8], [9], [9]], { happiness: 3, tolerableLosses: 0 }],
  ['lost', [[0], [0], [1]], { recoverable: false, happiness: 2, tolerableLosses: -1 }],
])('a file that is %s is unhealthy', async (_, layout, expected) => {
  const ward = await Ward.arrange(layout.map((shares) => ({ shares })));
  expect(await ward.check()).toMatchObject({ healthy: false, recoverable: true, ...expected });
});

test('servers that fail or hang are named, and a single error is tried again', async () => {
  const ward = await Ward.spread();
  let failures = 1;
  ward.server('s0').fault = faultPreset('hung');
  ward.server('s1').fault = faultPreset('broken', 'permanent');
  ward.server('s2').fault = () =>
    failures-- > 0 ? { type: 'fail', fault: 'transient' } : undefined;
  expect(await ward.check()).toMatchObject({
    healthy: false,
    missing: [0, 1],
    unreachable: [{ server: 's0', message: 'no progress for 15 s' }, { server: 's1' }],
  });
  expect(ward.clock.pendingTimers).toBe(0);
});

test('a share number that the file lacks is ignored', async () => {
  const ward = await Ward.spread();
  ward.server('s0').memory.plant(ward.name(10), ward.shares[0]);
  expect(await ward.check({ verify: true })).toMatchObject({ healthy: true, corrupt: [] });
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
  const ward = await Ward.spread();
  const spoil = (share) => {
    const bytes = ward.shares[share];
    if (offsetIn) ward.spoil(share, offsetIn(bytes));
    else ward.servers[share].memory.plant(ward.name(share), bytes.subarray(0, bytes.length >> 1));
  };
  [0, 1].forEach(spoil);
  expect(await ward.check()).toMatchObject({ healthy: true, verified: false });
  expect(await ward.check({ verify: true })).toMatchObject({
    ...{ healthy: false, verified: true, happiness: 8, missing: [0, 1] },
    corrupt: [0, 1].map((share) => ({ server: `s${share}`, share, part })),
  });
  expect(await ward.get(ward.cap)).toEqual(FILE);

  upTo(10).slice(2).forEach(spoil);
  expect((await ward.check({ verify: true })).recoverable).toBe(false);
  const restored = await ward.get(ward.cap).catch((error) => error.code);
  expect(restored).toEqual(typeof restored === 'string' ? 'UNRECOVERABLE' : FILE);
});

test('a share under the wrong number is corrupt', async () => {
  const ward = await Ward.spread();
  ward.server('s4').memory.plant(ward.name(4), ward.shares[5]);
  expect((await ward.check({ verify: true })).corrupt).toMatchObject([{ server: 's4', share: 4 }]);
});

test('a verify cap checks what it cannot read, and so does the cap of a directory', async () => {
  const ward = await Ward.spread();
  const { health } = ward.open();
  const verifyCap = health.verifyCap(` "${ward.cap}"\n`);
  const [, , key, ...rest] = ward.cap.split(':');
  expect(verifyCap).toBe(['URI:CHK-Verifier', ward.storageIndex, ...rest].join(':'));
  expect(verifyCap).not.toContain(key);
  for (const cap of [verifyCap, ward.cap, verifyCap].map((text, index) =>
    index === 0 ? text : text.replace('CHK', 'DIR2-CHK'),
  )) {
    expect((await ward.run(health.check(cap, { verify: true }))).healthy).toBe(true);
  }
  expect(() => ward.get(verifyCap)).toThrow(/verify cap/);
});

test('a literal cap is healthy, with no server, journal or secret', async () => {
  const unreachable = () => expect.unreachable();
  const { health } = new Ward({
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
  const ward = await Ward.spread({ fault: faultPreset('hung') });
  const waybill = ward.open();
  const codeOf = (promise) => ward.run(promise.catch((error) => error.code));
  const { health } = waybill;
  expect(await codeOf(health.check('URI:CHK:x'))).toBe('INVALID_CAP');
  expect(await codeOf(health.repair(undefined))).toBe('INVALID_ARGUMENT');
  await expect(health.check(ward.cap, { verfy: true })).rejects.toThrow(/"verify"/);
  expect(await codeOf(new Ward({ servers: 0 }).open().health.check(ward.cap))).toBe('EMPTY_GRID');

  const controller = new AbortController();
  ward.clock.after(10, () => controller.abort());
  expect(await codeOf(health.check(ward.cap, { signal: controller.signal }))).toBe('ABORTED');
  ward.clock.after(10, () => waybill.close());
  expect(await codeOf(health.renew(ward.cap))).toBe('CLOSED');
  expect(ward.clock.pendingTimers).toBe(0);
});

test('a cap with a wrong size is blamed, and its shares are left alone', async () => {
  const ward = await Ward.spread({ discardRemoves: true });
  const cap = ward.cap.replace(/\d+$/, '39999');
  const repair = ward.open().health.repair(cap, { verify: true });
  await expect(ward.run(repair)).rejects.toMatchObject({ code: 'INVALID_CAP' });
  expect(ward.methods).toEqual(['list', 'read']);
});
