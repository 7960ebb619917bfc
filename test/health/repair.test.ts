import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { content } from '../support/simulated-fixture.js';
import { collect, FILE, upTo, HealthFixture } from './health-fixture.js';

const empty = (count) => upTo(count).map(() => ({}));

test('ten shares on a read-only server spread over nine empty ones in nine sends', async () => {
  const fixture = await HealthFixture.arrange([{ shares: upTo(10), readOnly: true }, ...empty(9)]);
  const first = await fixture.repair();
  expect(first).toMatchObject({ healthy: true, happiness: 10, before: { happiness: 1 } });
  expect(first.bytesSent).toBe(9 * fixture.shareBytes);
  expect(fixture.bytesReceived).toBe(first.bytesSent);
  expect(first.placed).toHaveLength(9);
  expect(new Set(fixture.intact.slice(1).flat()).size).toBe(9);

  const second = await fixture.repair();
  expect(second).toMatchObject({ healthy: true, bytesSent: 0, placed: [], error: null });
  expect(fixture.bytesReceived).toBe(9 * fixture.shareBytes);
});

test('a verify cap repairs, with every read on the record and no cap in it', async () => {
  const fixture = await HealthFixture.spread();
  fixture.lose(0, 1, 2, 9);
  const waybill = fixture.open();
  const verifyCap = waybill.health.verifyCap(fixture.cap);
  const { id, healthy } = await fixture.run(waybill.health.repair(verifyCap));
  expect(healthy).toBe(true);
  expect(fixture.intact.flat().sort()).toEqual(upTo(10));

  const events = await fixture.events(id);
  expect(events.filter(({ op }) => op === 'read').length).toBeGreaterThanOrEqual(3);
  expect(JSON.stringify(events)).not.toContain(verifyCap.split(':')[3]);
  expect(await fixture.run(waybill.status(id))).toMatchObject({ goal: 'repair', state: 'succeed' });
  expect(await fixture.run(collect(waybill.health.checkAll()))).toMatchObject([{ verifyCap }]);
});

test('a file keeps its own parameters, whatever the home has now', async () => {
  const stored = { needed: 2, total: 4, segmentSize: 1001 };
  const fixture = await HealthFixture.arrange([{ shares: [1, 3] }, ...empty(5)], { stored });
  expect(await fixture.repair()).toMatchObject({ healthy: true, happy: 4, happiness: 4, total: 4 });
  expect(new Set(fixture.intact.flat())).toEqual(new Set(upTo(4)));
});

test('where happy is out of reach it improves what it can, and says so', async () => {
  const fixture = await HealthFixture.arrange([{ shares: [0, 1, 2] }, ...empty(3)]);
  expect(await fixture.repair()).toMatchObject({
    healthy: false,
    happiness: 4,
    missing: [],
    shortfall: 'below-happy',
    bytesSent: 7 * fixture.shareBytes,
    error: { code: 'UNHAPPY' },
  });
  expect(await fixture.repair()).toMatchObject({ healthy: false, bytesSent: 0 });
});

test('it goes round servers that fail, hang or are full', async () => {
  const modes = ['write-fails', 'allocate-hangs', 'full', 'hung', 'broken'];
  const unwell = modes.map((mode) => ({ fault: faultPreset(mode) }));
  const fixture = await HealthFixture.arrange([{ shares: [3, 5, 7] }, ...unwell, ...empty(6)]);
  expect(await fixture.repair()).toMatchObject({ healthy: true, happiness: 7, error: null });
  expect(fixture.reservations).toEqual([]);
});

test('below k it changes nothing, and says so', async () => {
  const fixture = await HealthFixture.spread({ discardRemoves: true });
  fixture.lose(0, 1, 2, 3, 4, 5, 6);
  fixture.spoil(7);
  expect(await fixture.repair({ verify: true })).toMatchObject({
    id: null,
    recoverable: false,
    bytesSent: 0,
    removed: [],
    corrupt: [{ share: 7 }],
    error: { code: 'UNRECOVERABLE', message: expect.stringContaining('2 good shares') },
  });
  expect(fixture.methods).toEqual(['list', 'read']);
});

test('corrupt shares are replaced where the server removes them', async () => {
  const fixture = await HealthFixture.spread({ discardRemoves: true });
  fixture.lose(0, 1, 2);
  [3, 4].forEach((share) => fixture.spoil(share));
  expect(await fixture.repair({ verify: true })).toMatchObject({
    healthy: true,
    verified: true,
    happiness: 10,
    corrupt: [],
    removed: [{ share: 3 }, { share: 4 }],
    bytesSent: 5 * fixture.shareBytes,
  });
  expect(fixture.intact.flat().sort()).toEqual(upTo(10));
});

test('a corrupt share that its server keeps is reported, and placed elsewhere', async () => {
  const fixture = await HealthFixture.spread();
  fixture.lose(0, 1, 2);
  [3, 4].forEach((share) => fixture.spoil(share));
  const corrupt = [3, 4].map((share) => ({ server: `s${share}`, share, part: 'block' }));
  const mended = { healthy: true, happiness: 10, corrupt };
  expect(await fixture.repair({ verify: true })).toMatchObject({ ...mended, removed: [] });
  expect(fixture.bytesReceived).toBe(5 * fixture.shareBytes);
  expect(await fixture.check({ verify: true })).toMatchObject(mended);

  // A plain repair remembers where to look, and does not take the bad copy for a good one.
  expect(await fixture.repair()).toMatchObject({ ...mended, bytesSent: 0, verified: false });
  for (const { id, memory } of fixture.servers) if (id !== 's3') memory.delete(fixture.name(3));
  expect(await fixture.repair()).toMatchObject({ ...mended, before: { missing: [3] } });
  expect(new Set(fixture.intact.flat()).size).toBe(10);
  expect(fixture.server('s3').memory.corruptionReports).toMatchObject([{ share: 3 }]);
});

test.each([true, false])(
  'a plain repair that meets corruption mends that too (removable: %s)',
  async (discardRemoves) => {
    const fixture = await HealthFixture.spread({ discardRemoves });
    fixture.lose(9);
    fixture.spoil(0);
    fixture.spoil(8);
    const result = await fixture.repair();
    expect(result).toMatchObject({ healthy: true, verified: true, happiness: 10, error: null });
    expect([...result.removed, ...result.corrupt]).toMatchObject([{ share: 0 }, { share: 8 }]);
    expect(new Set(fixture.intact.flat()).size).toBe(10);
  },
);

test.each([
  ['its first block', FILE, [7], 100],
  ['its last block', content(9_000_000), [7], 2_999_999],
  ['every extension block', FILE, [7, 8, 9], -5],
])('a plain repair that is stopped by %s leaves nothing behind', async (_, bytes, bad, offset) => {
  const terms = { segmentSize: 1 << 18 };
  const fixture = await HealthFixture.spread(
    { discardRemoves: true, fixedWriteBytes: 1 << 18 },
    { bytes, terms },
  );
  fixture.lose(0, 1, 2, 3, 4, 5, 6);
  for (const share of bad) fixture.spoil(share, offset);
  const result = await fixture.repair();
  expect(result).toMatchObject({
    recoverable: false,
    paused: false,
    placed: [],
    error: { code: 'UNRECOVERABLE' },
    corrupt: bad.map((share) => ({ share })),
  });
  expect(result.bytesSent > 0).toBe(bytes !== FILE);
  expect(fixture.reservations).toEqual([]);
  expect(fixture.servers.flatMap(({ memory }) => memory.holdings())).toHaveLength(3);
});

test('a share that cannot be read is placed elsewhere, and never discarded', async () => {
  const fixture = await HealthFixture.spread({ discardRemoves: true });
  fixture.server('s5').fault = ({ method, share }) =>
    method === 'read' && share === 5 ? { type: 'fail', fault: 'permanent' } : undefined;
  const waybill = fixture.open();
  const result = await fixture.repair({ verify: true }, waybill);
  expect(result).toMatchObject({
    healthy: true,
    corrupt: [],
    unreadable: [{ server: 's5', share: 5 }],
    before: { healthy: false, missing: [5] },
  });
  expect(fixture.methods).not.toContain('discard');
  const exported = await fixture.run(
    collect(waybill.history.export(result.id, { anonymize: true })),
  );
  expect(exported.join('')).toContain('unusable');
  expect(exported.join('')).not.toContain('"s5"');
});

const cases = JSON.parse(readFileSync('fixtures/layouts.json', 'utf8'));

test.each(cases.filter(({ kind }) => kind === 'repair'))('layout: $name', async (layout) => {
  const { needed = 1, happy, total, servers, expected } = layout;
  const fixture = await HealthFixture.arrange(
    servers.map(({ id, shares, mode }) => ({ id, shares, fault: faultPreset(mode) })),
    { terms: { needed, happy, total } },
  );
  const { before, happiness, error } = await fixture.repair();
  expect(before.happiness).toEqual(expected.existingHappiness);
  expect(happiness).toEqual(expected.maxHappiness);
  expect(error === null).toBe(expected.outcome === 'success');
});
