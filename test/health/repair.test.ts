import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { content } from '../support/rig.js';
import { collect, FILE, upTo, Ward } from './ward.js';

const empty = (count) => upTo(count).map(() => ({}));

test('ten shares on a read-only server spread over nine empty ones in nine sends', async () => {
  const ward = await Ward.arrange([{ shares: upTo(10), readOnly: true }, ...empty(9)]);
  const first = await ward.repair();
  expect(first).toMatchObject({ healthy: true, happiness: 10, before: { happiness: 1 } });
  expect([first.bytesSent, ward.bytesReceived]).toEqual(Array(2).fill(9 * ward.shareBytes));
  expect(first.placed).toHaveLength(9);
  expect(new Set(ward.intact.slice(1).flat()).size).toBe(9);

  const second = await ward.repair();
  expect(second).toMatchObject({ healthy: true, bytesSent: 0, placed: [], error: null });
  expect(ward.bytesReceived).toBe(9 * ward.shareBytes);
});

test('a verify cap repairs, with every read on the record and no cap in it', async () => {
  const ward = await Ward.spread();
  ward.lose(0, 1, 2, 9);
  const waybill = ward.open();
  const verifyCap = waybill.health.verifyCap(ward.cap);
  const { id, healthy } = await ward.run(waybill.health.repair(verifyCap));
  expect(healthy).toBe(true);
  expect(ward.intact.flat().sort()).toEqual(upTo(10));

  const events = await ward.events(id);
  expect(events.filter(({ op }) => op === 'read').length).toBeGreaterThanOrEqual(3);
  expect(JSON.stringify(events)).not.toContain(verifyCap.split(':')[3]);
  expect(await ward.run(waybill.status(id))).toMatchObject({ goal: 'repair', state: 'succeed' });
  expect(await ward.run(collect(waybill.health.checkAll()))).toMatchObject([{ verifyCap }]);
});

test('a file keeps its own parameters, whatever the home has now', async () => {
  const stored = { needed: 2, total: 4, segmentSize: 1001 };
  const ward = await Ward.arrange([{ shares: [1, 3] }, ...empty(5)], { stored });
  expect(await ward.repair()).toMatchObject({ healthy: true, happy: 4, happiness: 4, total: 4 });
  expect(new Set(ward.intact.flat())).toEqual(new Set(upTo(4)));
});

test('where happy is out of reach it improves what it can, and says so', async () => {
  const ward = await Ward.arrange([{ shares: [0, 1, 2] }, ...empty(3)]);
  expect(await ward.repair()).toMatchObject({
    ...{ healthy: false, happiness: 4, missing: [], shortfall: 'below-happy' },
    bytesSent: 7 * ward.shareBytes,
    error: { code: 'UNHAPPY' },
  });
  expect(await ward.repair()).toMatchObject({ healthy: false, bytesSent: 0 });
});

test('it goes round servers that fail, hang or are full', async () => {
  const modes = ['write-fails', 'allocate-hangs', 'full', 'hung', 'broken'];
  const unwell = modes.map((mode) => ({ fault: faultPreset(mode) }));
  const ward = await Ward.arrange([{ shares: [3, 5, 7] }, ...unwell, ...empty(6)]);
  expect(await ward.repair()).toMatchObject({ healthy: true, happiness: 7, error: null });
  expect(ward.reservations).toEqual([]);
});

test('below k it changes nothing, and says so', async () => {
  const ward = await Ward.spread({ discardRemoves: true });
  ward.lose(0, 1, 2, 3, 4, 5, 6);
  ward.spoil(7);
  expect(await ward.repair({ verify: true })).toMatchObject({
    ...{ id: null, recoverable: false, bytesSent: 0, removed: [], corrupt: [{ share: 7 }] },
    error: { code: 'UNRECOVERABLE', message: expect.stringContaining('2 good shares') },
  });
  expect(ward.methods).toEqual(['list', 'read']);
});

test('corrupt shares are replaced where the server removes them', async () => {
  const ward = await Ward.spread({ discardRemoves: true });
  ward.lose(0, 1, 2);
  [3, 4].forEach((share) => ward.spoil(share));
  expect(await ward.repair({ verify: true })).toMatchObject({
    ...{ healthy: true, verified: true, happiness: 10, corrupt: [] },
    removed: [{ share: 3 }, { share: 4 }],
    bytesSent: 5 * ward.shareBytes,
  });
  expect(ward.intact.flat().sort()).toEqual(upTo(10));
});

test('a corrupt share that its server keeps is reported, and placed elsewhere', async () => {
  const ward = await Ward.spread();
  ward.lose(0, 1, 2);
  [3, 4].forEach((share) => ward.spoil(share));
  const corrupt = [3, 4].map((share) => ({ server: `s${share}`, share, part: 'block' }));
  const mended = { healthy: true, happiness: 10, corrupt };
  expect(await ward.repair({ verify: true })).toMatchObject({ ...mended, removed: [] });
  expect(ward.bytesReceived).toBe(5 * ward.shareBytes);
  expect(await ward.check({ verify: true })).toMatchObject(mended);

  // A plain repair remembers where to look, and does not take the bad copy for a good one.
  expect(await ward.repair()).toMatchObject({ ...mended, bytesSent: 0, verified: false });
  for (const { id, memory } of ward.servers) if (id !== 's3') memory.delete(ward.name(3));
  expect(await ward.repair()).toMatchObject({ ...mended, before: { missing: [3] } });
  expect(new Set(ward.intact.flat()).size).toBe(10);
  expect(ward.server('s3').memory.corruptionReports).toMatchObject([{ share: 3 }]);
});

test.each([true, false])(
  'a plain repair that meets corruption mends that too (removable: %s)',
  async (discardRemoves) => {
    const ward = await Ward.spread({ discardRemoves });
    ward.lose(9);
    ward.spoil(0);
    ward.spoil(8);
    const result = await ward.repair();
    expect(result).toMatchObject({ healthy: true, verified: true, happiness: 10, error: null });
    expect([...result.removed, ...result.corrupt]).toMatchObject([{ share: 0 }, { share: 8 }]);
    expect(new Set(ward.intact.flat()).size).toBe(10);
  },
);

test.each([
  ['its first block', FILE, [7], 100],
  ['its last block', content(9_000_000), [7], 2_999_999],
  ['every extension block', FILE, [7, 8, 9], -5],
])('a plain repair that is stopped by %s leaves nothing behind', async (_, bytes, bad, offset) => {
  const terms = { segmentSize: 1 << 18 };
  const ward = await Ward.spread(
    { discardRemoves: true, fixedWriteBytes: 1 << 18 },
    { bytes, terms },
  );
  ward.lose(0, 1, 2, 3, 4, 5, 6);
  for (const share of bad) ward.spoil(share, offset);
  const result = await ward.repair();
  expect(result).toMatchObject({
    ...{ recoverable: false, paused: false, placed: [], error: { code: 'UNRECOVERABLE' } },
    corrupt: bad.map((share) => ({ share })),
  });
  expect(result.bytesSent > 0).toBe(bytes !== FILE);
  expect(ward.reservations).toEqual([]);
  expect(ward.servers.flatMap(({ memory }) => memory.holdings())).toHaveLength(3);
});

test('a share that cannot be read is placed elsewhere, and never discarded', async () => {
  const ward = await Ward.spread({ discardRemoves: true });
  ward.server('s5').fault = ({ method, share }) =>
    method === 'read' && share === 5 ? { type: 'fail', fault: 'permanent' } : undefined;
  const waybill = ward.open();
  const result = await ward.repair({ verify: true }, waybill);
  expect(result).toMatchObject({
    ...{ healthy: true, corrupt: [], unreadable: [{ server: 's5', share: 5 }] },
    before: { healthy: false, missing: [5] },
  });
  expect(ward.methods).not.toContain('discard');
  const exported = await ward.run(collect(waybill.history.export(result.id, { anonymize: true })));
  expect(exported.join('')).toContain('unusable');
  expect(exported.join('')).not.toContain('"s5"');
});

const cases = JSON.parse(readFileSync('fixtures/layouts.json', 'utf8'));

test.each(cases.filter(({ kind }) => kind === 'repair'))('layout: $name', async (layout) => {
  const { needed = 1, happy, total, servers, expected } = layout;
  const ward = await Ward.arrange(
    servers.map(({ id, shares, mode }) => ({ id, shares, fault: faultPreset(mode) })),
    { terms: { needed, happy, total } },
  );
  const { before, happiness, error } = await ward.repair();
  expect([before.happiness, happiness]).toEqual([
    expected.existingHappiness,
    expected.maxHappiness,
  ]);
  expect(error === null).toBe(expected.outcome === 'success');
});
