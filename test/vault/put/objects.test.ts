import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { getTree } from '../../../src/tree/index.js';
import { createVault, openVault } from '../../../src/vault/index.js';
import { describeTree } from '../../support/describe-tree.js';
import { collect, rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { seededRandom } from '../../support/virtual-clock.js';
import { namesIn, read, vaultFixture } from '../vault-fixture.js';

const LARGE = 4 * 2 ** 20 + 1;

test('files, streams and trees come back by name, in a new home with the key alone', async () => {
  const fixture = await vaultFixture();
  const { vault } = fixture;
  fixture.write('tree/sub/file', content(900));
  await vault.put('empty', { bytes: new Uint8Array() });
  await vault.put('é/small', { path: fixture.write('small', content(5000, 1)) });
  await vault.put('large', { stream: Readable.from([content(LARGE, 2)]) });
  await vault.putTree('tree', fixture.at('tree'));

  const other = await fixture.openElsewhere(
    { key: ` ${fixture.key.toUpperCase().replaceAll('-', ' ')}\n` },
    fixture.without('b'),
  );

  expect(await collect(other.list())).toMatchObject([
    { name: 'empty', size: 0 },
    { name: 'large', size: LARGE },
    { name: 'tree', size: 900, type: 'tree' },
    { name: 'é/small', size: 5000 },
  ]);
  expect((await read(other, 'large')).equals(content(LARGE, 2))).toBe(true);
  expect(await read(other, 'é/small', { offset: 7, length: 9 })).toEqual(
    content(5000, 1).subarray(7, 16),
  );
  await getTree(fixture.waybill, (await other.stat('tree')).cap, fixture.at('out'));
  expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('tree')));
  await rejection(read(other, 'missing'), 'NOT_FOUND');
});

test('concurrent puts share packs and commits', async () => {
  const { vault, waybill } = await vaultFixture();
  await Promise.all(
    Array.from({ length: 200 }, (_, n) => vault.put(`${n}`, { bytes: content(100 + n) })),
  );

  expect(await namesIn(vault)).toHaveLength(200);
  expect(await waybill.counts()).toEqual({ succeed: 1 });
  expect((await collect(vault.log())).filter(({ type }) => type === 'head').length).toBeLessThan(8);
});

test('a catalogue of many segments agrees with a map, through collections', async () => {
  const fixture = await vaultFixture({}, {}, { flushEntries: 40 });
  const { vault } = fixture;
  const model = new Map();
  const random = seededRandom(16);
  for (let round = 0; round < 24; round++) {
    const names = new Set(
      Array.from({ length: 60 }, () => `${Math.floor(random() * 30)}/${Math.floor(random() * 30)}`),
    );
    await Promise.all(
      [...names].map(async (name) => {
        const size = Math.floor(random() * 80) - 30;
        if (size < 0) return expect(await vault.delete(name)).toBe(model.delete(name));
        await vault.put(name, { bytes: content(size) });
        model.set(name, size);
      }),
    );
    if (round % 10 === 9) await vault.gc({ graceMs: 0 });
  }

  const other = await fixture.openElsewhere();
  const sorted = [...model].sort(([a], [b]) => (a < b ? -1 : 1));
  expect((await collect(other.list())).map(({ name, size }) => [name, size])).toEqual(sorted);
  expect(await namesIn(other, '1/')).toEqual(
    sorted.map(([name]) => name).filter((name) => name.startsWith('1/')),
  );
  for (let n = 0; n < 30; n++) {
    expect((await other.stat(`${n}/${n}`))?.size).toBe(model.get(`${n}/${n}`));
  }
  expect((await collect(other.check())).length).toBeGreaterThan(0);
});

test('a name is text and nothing else, and a bad one changes nothing', async () => {
  const { vault, recordsOn, memories } = await vaultFixture();
  const odd = [
    '../../etc/passwd',
    '/',
    '__proto__',
    'a\nb\u001b[2J',
    'n/x',
    '\u{1F600}'.repeat(256),
  ];
  for (const name of odd) await vault.put(name, { bytes: Buffer.from(name).subarray(0, 50) });
  expect(new Set(await namesIn(vault))).toEqual(new Set(odd));

  const before = [...recordsOn(0).keys()];
  for (const name of ['', 'a\0b', '\ud800', 'x'.repeat(1025), 7]) {
    await rejection(vault.put(name, { bytes: content(100) }), 'INVALID_ARGUMENT');
  }
  expect([...recordsOn(0).keys()]).toEqual(before);
  expect(memories[0].holdings()).toEqual([]);
  expect(Buffer.concat([...recordsOn(0).values()]).includes('passwd')).toBe(false);
});

test('ifAbsent lets exactly one of several puts have a name', async () => {
  const { vault } = await vaultFixture();
  const puts = [1, 2, 3].map((size) =>
    vault.put('config', { bytes: content(size) }, { ifAbsent: true }),
  );
  const outcomes = await Promise.allSettled(puts);
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual([
    undefined,
    'ALREADY_EXISTS',
    'ALREADY_EXISTS',
  ]);
  expect(await vault.stat('config')).toMatchObject({ size: 1 });
});

test.each([
  ['its size', LARGE + 1],
  ['only its bytes', LARGE],
])('a put stores a file of which %s changed since a put of it was stopped', async (_, size) => {
  const fixture = await vaultFixture();
  const { vault } = fixture;
  const stop = new AbortController();
  fixture.fault = ({ method, isRecord }) =>
    method === 'append' && !isRecord ? (stop.abort(), { type: 'hang' }) : undefined;
  fixture.write('dump', content(LARGE, 1));
  await rejection(vault.put('a', { path: fixture.at('dump') }, { signal: stop.signal }), 'PAUSED');
  fixture.fault = undefined;
  fixture.write('dump', content(size, 2));

  await vault.put('a', { path: fixture.at('dump') });

  expect((await read(vault, 'a')).equals(content(size, 2))).toBe(true);
  expect(fixture.reservations).toEqual([]);
});

test('a vault needs a usable name, and a server that can keep its head', async () => {
  const fixture = await vaultFixture();
  for (const name of ['URI', 'a:b', '', 'v']) {
    await rejection(createVault(fixture.waybill, name), 'INVALID_ARGUMENT');
  }
  await rejection(openVault(fixture.waybill, 'other'), 'NOT_FOUND');
  const servers = fixture.servers.map(({ id, storage }) => ({
    id,
    storage: { ...storage, vaultRecords: undefined },
  }));
  await rejection(createVault(await fixture.open({ servers }), 'w'), 'UNSUPPORTED');
});
