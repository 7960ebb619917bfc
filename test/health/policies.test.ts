import { describe, expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { content, Rig } from '../support/rig.js';
import { collect, FILE, upTo, Ward } from './ward.js';

const countsOn = (rig) => rig.servers.map(({ memory }) => memory.holdings().length);

function cutOff(rig, isLost) {
  for (const server of rig.servers) {
    server.fault = isLost(server) ? faultPreset('broken', 'permanent') : undefined;
  }
}

describe('zones', () => {
  const zones = [...Array(8).fill('a'), 'b', 'b', 'c', 'c'];
  const terms = { rules: { surviveZoneLoss: 1 } };

  async function expectToSurvive(rig, cap) {
    for (const zone of new Set(zones)) {
      cutOff(rig, ({ role }) => role.zone === zone);
      expect(await rig.get(cap)).toEqual(FILE);
    }
  }

  test('a file on 8, 2 and 2 servers is restored with each zone removed', async () => {
    const rig = new Rig({ servers: zones.map((zone) => ({ zone })), terms });
    const { cap, happiness } = await rig.put(FILE);
    expect(happiness).toBe(10);
    await expectToSurvive(rig, cap);
  });

  test('a file that a lost zone would take is unhealthy until it is repaired', async () => {
    const layout = zones.map((zone, index) => ({ zone, shares: index < 10 ? [index] : [] }));
    const ward = await Ward.arrange(layout, { terms });
    expect(await ward.repair()).toMatchObject({
      before: { healthy: false, happiness: 10, shortfall: 'zone-loss' },
      healthy: true,
      bytesSent: ward.shareBytes,
    });
    await expectToSurvive(ward, ward.cap);
  });

  test('a single zone is refused, with the reason', async () => {
    const rig = new Rig({ servers: upTo(10).map(() => ({ zone: 'a' })), terms });
    expect((await rig.put(FILE)).error).toMatchObject({ code: 'UNHAPPY', reason: 'zone-loss' });
    expect(rig.bytesReceived).toBe(0);
  });
});

test('the preferred servers restore a file alone, after a put and after a repair', async () => {
  const servers = upTo(14).map((index) => ({ preferred: index < 2 }));
  const rig = new Rig({ servers, terms: { rules: { restoreFromPreferred: true } } });
  const { cap } = await rig.put(FILE);
  cutOff(rig, ({ role }) => !role.preferred);
  expect(await rig.get(cap)).toEqual(FILE);

  cutOff(rig, () => false);
  for (const name of rig.servers[0].memory.holdings()) rig.servers[0].memory.delete(name);
  expect((await rig.run(rig.open().health.repair(cap))).healthy).toBe(true);
  cutOff(rig, ({ role }) => !role.preferred);
  expect(await rig.get(cap)).toEqual(FILE);
});

test('maxSharesPerServer holds for a put and a repair, though shares stay homeless', async () => {
  const rig = new Rig({ servers: 4, terms: { happy: 4, rules: { maxSharesPerServer: 2 } } });
  const { cap } = await rig.put(FILE);
  expect(countsOn(rig)).toEqual([2, 2, 2, 2]);
  for (const name of rig.servers[0].memory.holdings()) rig.servers[0].memory.delete(name);
  const { healthy, missing } = await rig.run(rig.open().health.repair(cap));
  expect([healthy, missing.length, countsOn(rig)]).toEqual([false, 2, [2, 2, 2, 2]]);
});

describe('draining', () => {
  async function drain(servers) {
    const rig = new Rig({ servers });
    const caps = [];
    for (const seed of [1, 2, 3]) caps.push((await rig.put(content(500, seed))).cap);
    rig.server('s0').role.draining = true;
    const { health } = rig.open();
    const verdict = (id = 's0') => rig.run(health.checkRemoval(id));
    return { rig, caps, verdict, repairAll: () => rig.run(collect(health.repairAll())) };
  }

  test('repairs move the data off, and only then is the server safe to remove', async () => {
    const { rig, caps, verdict, repairAll } = await drain(10);
    expect(await verdict()).toMatchObject({ safe: false, files: 3, dependentFiles: 3 });
    const moved = { result: { healthy: true, happiness: 9, placed: [expect.anything()] } };
    expect(await repairAll()).toMatchObject([moved, moved, moved]);
    expect(countsOn(rig)[0]).toBe(3);
    const message = expect.stringContaining('only the 3 files that this journal knows');
    expect(await verdict()).toMatchObject({ safe: true, dependent: [], message });

    rig.servers.shift();
    for (const cap of caps) {
      expect((await rig.run(rig.open().health.check(cap, { verify: true }))).healthy).toBe(true);
    }
  });

  test('the verdict rests on the servers, and not on the journal', async () => {
    const { rig, verdict, repairAll } = await drain(10);
    await repairAll();
    cutOff(rig, ({ id }) => id === 's0');
    expect((await verdict()).safe).toBe(true);
    const { memory } = rig.server('s1');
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
    const { rig, verdict, repairAll } = await drain(10);
    await repairAll();
    for (const server of rig.servers) {
      server.fault = ({ method }) => (method === 'append' ? { type: 'hang' } : undefined);
    }
    await rig.start(rig.open(), FILE);
    expect(await verdict()).toMatchObject({ safe: false, dependentFiles: 0 });
  });

  test('its shares are read, though they do not count, and an empty journal proves nothing', async () => {
    const ward = await Ward.arrange([{ shares: upTo(10), draining: true }, ...Array(8).fill({})]);
    const verdict = await ward.run(ward.open().health.checkRemoval('s0'));
    expect(verdict).toMatchObject({ safe: false, files: 0 });
    expect(await ward.repair()).toMatchObject({
      before: { recoverable: true, happiness: 0, missing: upTo(10), tolerableLosses: 0 },
      ...{ healthy: true, happiness: 8, bytesSent: 10 * ward.shareBytes },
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
    const ward = await Ward.arrange(Array(10).fill({}), {
      policy: byNumber,
      terms: { policy: 'by-number' },
    });
    await ward.put(FILE);
    ward.lose(2, 5, 7);
    const { id, healthy } = await ward.repair();
    expect([healthy, ward.intact]).toEqual([true, upTo(10).map((share) => [share])]);
    const planned = (await ward.events(id)).find(({ type }) => type === 'planned');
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
    const ward = await Ward.spread({}, { policy, terms: { policy: 'bad' } });
    ward.lose(0);
    expect((await ward.put(FILE)).error.code).toBe('INVALID_PLAN');
    expect(await ward.repair()).toMatchObject({ healthy: false, error: { code: 'INVALID_PLAN' } });
    expect(ward.methods).not.toContain('allocate');
  });
});
