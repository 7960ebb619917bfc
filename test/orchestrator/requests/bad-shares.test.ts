import { describe, expect, test } from 'vitest';
import { FILE, HealthFixture, upTo } from '../../health/health-fixture.js';

const TERMS = { needed: 2, happy: 3, total: 3 };
const spread = (each = {}) =>
  HealthFixture.arrange(
    upTo(3).map((share) => ({ shares: [share], ...each })),
    { terms: TERMS },
  );
const truncate = (fixture, share, length) =>
  fixture.servers[share].memory.plant(fixture.name(share), fixture.shares[share].slice(0, length));

async function put(fixture, options = {}) {
  const waybill = fixture.open();
  const outcome = await fixture.run((await fixture.start(waybill, FILE, options)).outcome);
  expect(await fixture.run(waybill.history.replay(outcome.id))).toMatchObject({ divergence: null });
  return outcome;
}

function expectThreeGoodShares(fixture) {
  // Each server can be matched with a good share of its own.
  const [a, b, c] = fixture.intact;
  expect(new Set([...a, ...b, ...c])).toEqual(new Set([0, 1, 2]));
  expect(a.some((x) => b.some((y) => c.some((z) => new Set([x, y, z]).size === 3)))).toBe(true);
}

describe.each([
  ['a listing with lengths', { listsLengths: true }],
  ['a listing without', { listsLengths: false }],
])('shares that are cut short, on %s', (_, options) => {
  test.each([0, 1, -1])('an upload replaces those cut at byte %i', async (length) => {
    const fixture = await spread(options);
    truncate(fixture, 0, length);
    truncate(fixture, 1, length);

    expect(await put(fixture)).toMatchObject({ state: 'succeed', happiness: 3, cap: fixture.cap });

    expectThreeGoodShares(fixture);
  });

  test('a repair rebuilds one without being told to verify', async () => {
    const fixture = await spread(options);
    truncate(fixture, 2, -1);
    expect(await fixture.repair()).toMatchObject({ healthy: true, before: { healthy: false } });
    expectThreeGoodShares(fixture);
  });

  test('a check finds one by the listing, or when asked to', async () => {
    const fixture = await spread(options);
    truncate(fixture, 2, 0);
    expect((await fixture.check()).healthy).toBe(!options.listsLengths);
    expect(await fixture.check({ checkLengths: true })).toMatchObject({
      healthy: false,
      corrupt: [{ server: 's2', share: 2, part: 'truncation' }],
    });
  });

  test('whole shares of another segment size pass', async () => {
    const servers = upTo(3).map((share) => ({ shares: [share], ...options }));
    const stored = { segmentSize: 1024 };
    const fixture = await HealthFixture.arrange(servers, { terms: TERMS, stored });
    expect(await fixture.check({ checkLengths: true })).toMatchObject({ healthy: true });
  });
});

test.each([
  ['a check', (fixture) => fixture.check({ verify: true })],
  ['a repair', (fixture) => fixture.repair({ verify: true })],
  ['a restore', (fixture) => fixture.get(fixture.cap).catch(() => undefined)],
])('rot that %s has seen never counts again, and an upload heals it', async (_, look) => {
  const fixture = await spread();
  fixture.spoil(0);
  fixture.spoil(1);
  await look(fixture);
  await fixture.clock.pass(1000);

  expect(await fixture.check()).toMatchObject({ healthy: false, recoverable: false });
  expect(await put(fixture)).toMatchObject({ state: 'succeed', happiness: 3 });

  expectThreeGoodShares(fixture);
  expect(await fixture.check()).toMatchObject({ healthy: true, verified: false });
  expect(await fixture.run(fixture.open().health.knownUnhealthy([fixture.cap]))).toEqual([false]);
});

test('rot that nobody has seen is found by verify, and by verify alone', async () => {
  const fixture = await spread();
  fixture.spoil(1);
  expect(await put(fixture)).toMatchObject({ state: 'succeed', bytesSent: 0 });

  expect(await put(fixture, { verify: true })).toMatchObject({ state: 'succeed', happiness: 3 });

  expectThreeGoodShares(fixture);
});

test('a copy on record as bad is read again, and kept if it has been replaced', async () => {
  const fixture = await spread();
  fixture.spoil(1);
  await fixture.check({ verify: true });
  fixture.servers[1].memory.plant(fixture.name(1), fixture.shares[1]);

  expect(await put(fixture)).toMatchObject({ state: 'succeed', bytesSent: 0 });

  expect(fixture.methods).not.toContain('discard');
});

test('the only place for a share is cleared to make room for a good copy', async () => {
  const terms = { needed: 1, happy: 1, total: 1 };
  const fixture = await HealthFixture.arrange([{ shares: [0], discardRemoves: true }], { terms });
  fixture.spoil(0);
  expect(await put(fixture, { verify: true })).toMatchObject({ state: 'succeed' });
  expect(fixture.intact).toEqual([[0]]);
});

test('an upload that cannot succeed removes no damaged share', async () => {
  const fixture = await spread();
  fixture.spoil(0);
  fixture.spoil(1, 9000);
  fixture.servers[2].fault = () => ({ type: 'fail', fault: 'transient' });

  expect(await put(fixture, { verify: true })).toMatchObject({ state: 'fail' });

  expect(fixture.methods).not.toContain('discard');
});

test.each(['transient', 'permanent'])(
  'a share whose reads keep failing as %s is placed elsewhere, and left alone',
  async (fault) => {
    const fixture = await spread();
    fixture.servers[0].fault = ({ method, share }) =>
      method === 'read' && share === 0 ? { type: 'fail', fault } : undefined;

    const { state, holders } = await put(fixture);

    expect(state).toBe('succeed');
    expect(holders.find(({ id }) => id === 's0').shares).not.toContain(0);
    expect(holders.flatMap(({ shares }) => shares)).toContain(0);
    expect(fixture.methods).not.toContain('discard');
  },
);

test('a check works when the journal cannot be opened or written', async () => {
  const fixture = await spread();
  fixture.spoil(1);
  const refuse = () => Promise.reject(new Error('read-only'));
  const broken = [
    { openJournal: refuse },
    { wrapJournal: (all) => ({ ...all, setNotes: refuse }) },
  ];
  for (const options of broken) {
    const checking = fixture.open(options).health.check(fixture.cap, { verify: true });
    expect(await fixture.run(checking)).toMatchObject({ corrupt: [{ share: 1 }] });
  }
});
