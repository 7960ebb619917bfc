import { describe, expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';
import { collect, FILE, upTo, HealthFixture } from './health-fixture.js';

const countsOn = (fixture) => fixture.servers.map(({ memory }) => memory.holdings().length);

function cutOff(fixture, isLost) {
  for (const server of fixture.servers) {
    server.fault = isLost(server) ? faultPreset('broken', 'permanent') : undefined;
  }
}

describe('zones', () => {
  const zones = [...Array(8).fill('a'), 'b', 'b', 'c', 'c'];
  const terms = { rules: { surviveZoneLoss: 1 } };

  async function expectToSurvive(fixture, cap) {
    for (const zone of new Set(zones)) {
      cutOff(fixture, ({ role }) => role.zone === zone);
      expect(await fixture.get(cap)).toEqual(FILE);
    }
  }

  test('a file on 8, 2 and 2 servers is restored with each zone removed', async () => {
    const fixture = new SimulatedFixture({ servers: zones.map((zone) => ({ zone })), terms });
    const { cap, happiness } = await fixture.put(FILE);
    expect(happiness).toBe(10);
    await expectToSurvive(fixture, cap);
  });

  test('a file that a lost zone would take is unhealthy until it is repaired', async () => {
    const layout = zones.map((zone, index) => ({ zone, shares: index < 10 ? [index] : [] }));
    const fixture = await HealthFixture.arrange(layout, { terms });
    expect(await fixture.repair()).toMatchObject({
      before: { healthy: false, happiness: 10, shortfall: 'zone-loss' },
      healthy: true,
      bytesSent: fixture.shareBytes,
    });
    await expectToSurvive(fixture, fixture.cap);
  });

  test('a single zone is refused, with the reason', async () => {
    const fixture = new SimulatedFixture({ servers: upTo(10).map(() => ({ zone: 'a' })), terms });
    expect((await fixture.put(FILE)).error).toMatchObject({ code: 'UNHAPPY', reason: 'zone-loss' });
    expect(fixture.bytesReceived).toBe(0);
  });
});

test('the preferred servers restore a file alone, after a put and after a repair', async () => {
  const servers = upTo(14).map((index) => ({ preferred: index < 2 }));
  const fixture = new SimulatedFixture({
    servers,
    terms: { rules: { restoreFromPreferred: true } },
  });
  const { cap } = await fixture.put(FILE);
  cutOff(fixture, ({ role }) => !role.preferred);
  expect(await fixture.get(cap)).toEqual(FILE);

  cutOff(fixture, () => false);
  for (const name of fixture.servers[0].memory.holdings()) fixture.servers[0].memory.delete(name);
  expect((await fixture.run(fixture.open().health.repair(cap))).healthy).toBe(true);
  cutOff(fixture, ({ role }) => !role.preferred);
  expect(await fixture.get(cap)).toEqual(FILE);
});

test('maxSharesPerServer holds for a put and a repair, though shares stay homeless', async () => {
  const fixture = new SimulatedFixture({
    servers: 4,
    terms: { happy: 4, rules: { maxSharesPerServer: 2 } },
  });
  const { cap } = await fixture.put(FILE);
  expect(countsOn(fixture)).toEqual([2, 2, 2, 2]);
  for (const name of fixture.servers[0].memory.holdings()) fixture.servers[0].memory.delete(name);
  const { healthy, missing } = await fixture.run(fixture.open().health.repair(cap));
  expect(healthy).toBe(false);
  expect(missing.length).toBe(2);
  expect(countsOn(fixture)).toEqual([2, 2, 2, 2]);
});

describe('draining', () => {
  async function drain(servers) {
    const fixture = new SimulatedFixture({ servers });
    const caps = [];
    for (const seed of [1, 2, 3]) caps.push((await fixture.put(content(500, seed))).cap);
    fixture.server('s0').role.draining = true;
    const { health } = fixture.open();
    const verdict = (id = 's0') => fixture.run(health.checkRemoval(id));
    return { fixture, caps, verdict, repairAll: () => fixture.run(collect(health.repairAll())) };
  }

  test('repairs move the data off, and only then is the server safe to remove', async () => {
    const { fixture, caps, verdict, repairAll } = await drain(10);
    expect(await verdict()).toMatchObject({ safe: false, files: 3, dependentFiles: 3 });
    const moved = { result: { healthy: true, happiness: 9, placed: [expect.anything()] } };
    expect(await repairAll()).toMatchObject([moved, moved, moved]);
    expect(countsOn(fixture)[0]).toBe(3);
    const message = expect.stringContaining('only the 3 files that this journal knows');
    expect(await verdict()).toMatchObject({ safe: true, dependent: [], message });

    fixture.servers.shift();
    for (const cap of caps) {
      expect((await fixture.run(fixture.open().health.check(cap, { verify: true }))).healthy).toBe(
        true,
      );
    }
  });

  test('the verdict rests on the servers, and not on the journal', async () => {
    const { fixture, verdict, repairAll } = await drain(10);
    await repairAll();
    cutOff(fixture, ({ id }) => id === 's0');
    expect((await verdict()).safe).toBe(true);
    const { memory } = fixture.server('s1');
    const [name] = memory.holdings();
    memory.delete(name);
    const dependent = [{ storageIndex: name.storageIndex }];
    expect(await verdict()).toMatchObject({ safe: false, dependent });
  });

  test('it is never safe where the rest cannot be happy', async () => {
    const { verdict, repairAll } = await drain(7);
    await repairAll();
    expect(await verdict()).toMatchObject({ safe: false, dependentFiles: 3 });
    await expect(verdict('s99')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  test('nor while an upload runs', async () => {
    const { fixture, verdict, repairAll } = await drain(10);
    await repairAll();
    for (const server of fixture.servers) {
      server.fault = ({ method }) => (method === 'append' ? { type: 'hang' } : undefined);
    }
    await fixture.start(fixture.open(), FILE);
    expect(await verdict()).toMatchObject({ safe: false, dependentFiles: 0 });
  });

  test('its shares are read, though they do not count, and an empty journal proves nothing', async () => {
    const fixture = await HealthFixture.arrange([
      { shares: upTo(10), draining: true },
      ...Array(8).fill({}),
    ]);
    const verdict = await fixture.run(fixture.open().health.checkRemoval('s0'));
    expect(verdict).toMatchObject({ safe: false, files: 0 });
    expect(await fixture.repair()).toMatchObject({
      before: { recoverable: true, happiness: 0, missing: upTo(10), tolerableLosses: 0 },
      healthy: true,
      happiness: 8,
      bytesSent: 10 * fixture.shareBytes,
    });
  });
});

describe("a caller's own policy", () => {
  const byNumber = {
    name: 'by-number',
    version: '1',
    plan: ({ servers }) => ({
      uploads: servers
        .map(({ id, shares }) => ({ server: id, share: Number(id.slice(1)), shares }))
        .filter(({ share, shares }) => !shares.includes(share)),
    }),
  };

  test('places puts and repairs, is recorded, and replays', async () => {
    const fixture = await HealthFixture.arrange(Array(10).fill({}), {
      policy: byNumber,
      terms: { policy: 'by-number' },
    });
    await fixture.put(FILE);
    fixture.lose(2, 5, 7);
    const { id, healthy } = await fixture.repair();
    expect(healthy).toBe(true);
    expect(fixture.intact).toEqual(upTo(10).map((share) => [share]));
    const planned = (await fixture.events(id)).find(({ type }) => type === 'planned');
    expect(planned.policy).toEqual({ name: 'by-number', version: '1' });
  });

  test.each([
    ['an unknown server', () => ({ uploads: [{ server: 'nowhere', share: 0 }] })],
    ['a share out of range', () => ({ uploads: [{ server: 's0', share: 10 }] })],
    ['a share that is there', () => ({ uploads: [{ server: 's1', share: 1 }] })],
    ['no plan', () => undefined],
    ['an error', () => expect.unreachable()],
  ])('that gives %s is refused before anything is sent', async (_, plan) => {
    const policy = { name: 'bad', version: '1', plan };
    const fixture = await HealthFixture.spread({}, { policy, terms: { policy: 'bad' } });
    fixture.lose(0);
    expect((await fixture.put(FILE)).error.code).toBe('INVALID_PLAN');
    expect(await fixture.repair()).toMatchObject({
      healthy: false,
      error: { code: 'INVALID_PLAN' },
    });
    expect(fixture.methods).not.toContain('allocate');
  });
});
