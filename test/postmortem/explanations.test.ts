import { describe, expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { SimulatedFixture } from '../support/simulated-fixture.js';
import { FILE, finish, halfway, historyOf, SMALL_TERMS, uploadTo } from './uploads.js';

const W = 'writable';

describe('a failed upload', () => {
  test('lacks servers, and the remedy is exactly enough', async () => {
    const terms = { happy: 4 };
    expect(await (await uploadTo([W, W], terms)).explain()).toEqual({
      verdict: 'failed',
      cause: expect.stringMatching(/^Only 2 servers hold or take shares.* must reach 4\.$/),
      remedy: 'Add two more writable servers. Then put the file again.',
      servers: [],
    });
    expect((await (await uploadTo([W, W, W], terms)).explain()).verdict).toBe('failed');
    expect((await (await uploadTo([W, W, W, W], terms)).explain()).verdict).toBe('succeeded');
  });

  test.each([
    [[W, W, 'hung'], 'c timed out.', 'Bring back c, or add one more writable server.'],
    [
      [W, 'broken', 'readonly'],
      'b failed; c had no room.',
      'Bring back b, and make room on c, or add two',
    ],
    [
      [W, W, 'hung', 'readonly'],
      'c timed out; d had no room.',
      'Get one of c and d working, or add one',
    ],
    [[W, 'hung'], 'b timed out.', 'Add two more writable servers.'],
  ])('over %j names the servers in trouble, also after pruning', async (modes, cause, remedy) => {
    const upload = await uploadTo(modes);
    const before = await upload.explain();
    expect(await upload.prune()).toMatchObject({ uploads: 1 });
    for (const explanation of [before, await upload.explain()]) {
      expect(explanation.cause.slice(0, cause.length)).toBe(cause);
      expect(explanation.remedy.slice(0, remedy.length)).toBe(remedy);
      expect(explanation.servers).toHaveLength(modes.filter((mode) => mode !== W).length);
    }
  });

  test('names the servers that all hold the same share', async () => {
    const fixture = new SimulatedFixture({
      servers: [...'abcd'].map((id) => ({ id })),
      terms: SMALL_TERMS,
    });
    const { storageIndex } = await fixture.put(FILE);
    const name = { storageIndex, share: 0 };
    const bytes = fixture.servers.map(({ memory }) => memory.bytesOf(name)).find(Boolean);
    for (const { id, memory } of fixture.servers) {
      for (const share of memory.sharesOf(storageIndex)) memory.delete({ storageIndex, share });
      if (id !== 'a') memory.plant(name, bytes);
      memory.readOnly = id !== 'a';
    }
    const { cause, remedy } = await historyOf(fixture, (await fixture.put(FILE)).id).explain();
    expect(cause).toMatch(/[bcd], [bcd] and [bcd] hold only share 0 and take no more/);
    expect(remedy).toMatch(/^Make room on [bcd], or add one more writable server\./);
  });

  test('names the one server that a rule needs', async () => {
    const east = { zone: 'east' };
    const west = { zone: 'west' };
    const hung = { fault: faultPreset('hung') };
    const servers = [east, east, east, { ...east, ...hung }, { ...west, ...hung }];
    const upload = await uploadTo(servers, { rules: { surviveZoneLoss: 1 } });
    const { cause, remedy } = await upload.explain();
    expect(cause).toContain('Losing zone east would leave 0 distinct shares');
    expect(remedy).toMatch(/^Bring back e, or add one more writable server in a new zone\./);
    await upload.prune();
    expect((await upload.explain()).remedy).toMatch(/^Add servers that meet the placement rules/);
  });

  test('blames no server for a changed source', async () => {
    const { fixture, waybill, explain } = await halfway();
    waybill.kill();
    await fixture.put(FILE.subarray(1));
    expect(await explain()).toEqual({
      verdict: 'failed',
      cause: expect.stringContaining('source changed'),
      remedy: expect.stringContaining('nothing writes to the source'),
      servers: [],
    });
  });
});

test('a success below full happiness is degraded, also after pruning', async () => {
  const upload = await uploadTo([W, W, W, 'hung']);
  const cramped = await uploadTo([W, W, W, 'readonly']);
  expect(await cramped.explain()).toMatchObject({
    verdict: 'degraded',
    remedy: 'Make room on d, or add one more writable server. Then repair the file.',
    servers: [{ server: 'd', condition: 'read-only' }],
  });
  expect(await upload.explain()).toMatchObject({
    cause: expect.stringMatching(/^d timed out\./),
    remedy: expect.stringMatching(/^Bring back d, or/),
  });
  await upload.prune();
  expect(await upload.explain()).toMatchObject({
    verdict: 'degraded',
    cause: '3 servers confirmed shares, for happiness 3 of 4.',
    remedy: 'Add one more writable server. Then repair the file.',
  });
});

test('an upload that paused for an outage succeeds once its remedy is followed', async () => {
  const { fixture, upload, explain } = await halfway();
  for (const id of ['s0', 's1']) fixture.server(id).fault = faultPreset('hung');
  await fixture.run(upload.outcome);
  const { verdict, remedy } = await explain();
  expect(verdict).toBe('paused');
  expect(remedy).toMatch(/^Get one of s[01] and s[01] working, or add one .* Then resume it\.$/);
  fixture.server('s1').fault = undefined;
  expect(await finish(fixture)).toMatchObject({ state: 'succeed' });
});

test('an upload that no server troubled says how it stands', async () => {
  const { fixture, id, waybill, explain } = await halfway();
  expect(await explain()).toEqual({ verdict: 'running', cause: null, remedy: null, servers: [] });
  waybill.kill();
  expect(await explain()).toMatchObject({ verdict: 'interrupted', remedy: 'Resume it.' });
  await fixture.run(fixture.open().pause(id));
  expect(await explain()).toMatchObject({ verdict: 'paused', remedy: 'Resume it.' });
  await fixture.run(fixture.open().cancel(id));
  expect(await explain()).toMatchObject({ verdict: 'cancelled', remedy: null });
});
