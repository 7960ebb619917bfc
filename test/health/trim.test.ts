import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { seededRandom } from '../support/virtual-clock.js';
import { collect, HealthFixture, upTo } from './health-fixture.js';

const terms = { needed: 2, happy: 3, total: 5 };
/** Stored while two servers were away, and then repaired. */
const AFTER_OUTAGE = [[0, 3], [1, 4], [2, 0], [3], [4]].map((shares) => ({ shares }));
const arrange = (servers) =>
  HealthFixture.arrange(
    servers.map((server) => ({ discardRemoves: true, ...server })),
    { terms },
  );
const lockCount = ({ servers }) =>
  servers.flatMap(({ memory }) => [...memory.vaultRecords.sets.values()].flatMap((s) => [...s]))
    .length;

test('eight copies of five shares become five, once, and the journal says why', async () => {
  const fixture = await arrange(AFTER_OUTAGE);
  expect((await fixture.repair()).freedBytes).toBe(0);
  const result = await fixture.repair({ trim: true });
  expect(result).toMatchObject({ healthy: true, happiness: 5, freedBytes: 3 * fixture.shareBytes });
  expect(fixture.intact).toEqual([[0], [1], [2], [3], [4]]);
  expect(lockCount(fixture)).toBe(0);
  expect((await fixture.repair({ trim: true })).trimmed).toEqual([]);

  const { history } = fixture.open();
  await fixture.run(history.prune({ before: fixture.clock.now() + 1 }));
  const [record, ...rest] = await fixture.run(collect(history.trims()));
  expect(rest).toEqual([]);
  expect(record).toMatchObject({ id: result.id, surplus: result.trimmed });
});

test('replay notices a trim that the engine would not choose', async () => {
  const fixture = await arrange(AFTER_OUTAGE);
  const { id } = await fixture.repair({ trim: true });
  fixture.db.exec(
    "update notes set value = json_set(value, '$.surplus[0].share', 1) where space = 'trims'",
  );
  const replay = await fixture.run(fixture.open().history.replay(id));
  expect(replay).toMatchObject({ ok: false, divergence: { kind: 'decision' } });
});

test('a copy that would have stayed is corrupt: no share is lost', async () => {
  const fixture = await arrange(AFTER_OUTAGE);
  fixture.spoil(3);
  expect(await fixture.repair({ trim: true })).toMatchObject({ healthy: true, happiness: 5 });
  expect(fixture.intact.flat().sort()).toEqual(upTo(5));
});

test('an unhealthy file keeps every copy', async () => {
  const fixture = await arrange([{ shares: [0, 1, 2, 3, 4] }, { shares: [0, 1] }]);
  expect(await fixture.repair({ trim: true })).toMatchObject({ healthy: false, trimmed: [] });
  expect(fixture.intact.flat()).toHaveLength(7);
});

test('a draining server is emptied once its shares are elsewhere', async () => {
  const fixture = await arrange([
    { shares: [0, 1], draining: true },
    { shares: [2, 3, 4] },
    {},
    {},
  ]);
  expect(await fixture.repair({ trim: true })).toMatchObject({ healthy: true });
  expect(fixture.intact[0]).toEqual([]);
  expect(fixture.intact.flat().sort()).toEqual(upTo(5));
});

test('a server that cannot delete is no longer renewed, until the file needs it', async () => {
  const fixture = await arrange([
    ...upTo(5).map((share) => ({ shares: [share] })),
    { shares: [0, 1], discardRemoves: false },
  ]);
  const result = await fixture.repair({ trim: true });
  expect(result).toMatchObject({ freedBytes: 0, releasedBytes: 2 * fixture.shareBytes });
  expect((await fixture.repair({ trim: true })).releasedBytes).toBe(0);
  const renew = () => fixture.run(fixture.open().health.renew(fixture.cap));
  expect(await renew()).toMatchObject({ renewed: true, renewedOn: ['s0', 's1', 's2', 's3', 's4'] });
  fixture.servers[0].memory.wipe();
  expect(await renew()).toMatchObject({ renewed: true, renewedOn: ['s1', 's2', 's3', 's4', 's5'] });
});

test('two entries for one store are not taken for two copies', async () => {
  const fixture = await arrange([...upTo(5).map((share) => ({ shares: [share] })), {}]);
  fixture.servers[5].memory = fixture.servers[0].memory;
  const { trimProblem } = await fixture.repair({ trim: true });
  expect(trimProblem).toMatch(/are one store/);
  expect(fixture.intact[0]).toEqual([0]);
});

test('a deletion without an answer leaves its lock, which goes stale in an hour', async () => {
  const fixture = await arrange(AFTER_OUTAGE);
  fixture.servers[0].fault = ({ method, isRecord }) =>
    method === 'discard' && !isRecord ? { type: 'hang' } : undefined;
  expect((await fixture.repair({ trim: true })).trimProblem).toMatch(/s0 may still have share 3/);
  fixture.servers[0].fault = undefined;
  expect((await fixture.repair({ trim: true })).trimProblem).toMatch(/Try again in an hour/);
  await fixture.clock.pass(3_600_000);
  expect((await fixture.repair({ trim: true })).freedBytes).toBe(fixture.shareBytes);
  expect(lockCount(fixture)).toBe(0);
});

test('two homes that each drain what the other keeps never remove every copy', async () => {
  let freed = 0;
  for (const seed of upTo(25)) {
    const random = seededRandom(seed);
    const halves = [[0, 3], [1, 4], [2], [0, 3], [1, 4], [2]];
    const fixture = await arrange(halves.map((shares) => ({ shares })));
    const homes = [0, 1].map((half) => {
      fixture.servers.forEach(({ role }, index) => (role.draining = index < 3 === (half === 0)));
      return fixture.open({ db: new Database(':memory:') });
    });
    for (const server of fixture.servers) {
      server.fault = ({ method }) => {
        const isSlow = method === 'discard' && random() < 0.5;
        return { type: 'late', delayMs: 1 + random() * (isSlow ? 3000 : 30) };
      };
    }
    const trims = homes.map(async ({ health }) => {
      await fixture.clock.sleep(random() * 300);
      return health.repair(fixture.cap, { trim: true });
    });
    for (const result of await fixture.run(Promise.all(trims))) freed += result.freedBytes;
    expect(new Set(fixture.intact.flat()).size, `seed ${seed}`).toBe(5);
  }
  expect(freed).toBeGreaterThan(0);
});
