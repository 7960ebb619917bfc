// Which shares maintenance sends, and when.
import { expect, test } from 'vitest';
import { AWAY, DAY, Home } from './home.js';

test('on a grid without a spare, no outage moves data, however long it lasts', async () => {
  const home = await Home.create();
  const files = await home.storeMany(3);
  home.takeAway('c');
  for (let night = 0; night < 5; night++) {
    expect(await home.maintain()).toMatchObject({
      verdict: 'degraded',
      tolerableLosses: 0,
      bytesSent: 0,
      degradedFiles: 3,
    });
    await home.clock.pass(DAY);
  }
  expect((await home.health()).nextStep).toMatch(/^Bring c back\. If c is lost for good/);

  home.takeAway();
  expect(await home.maintain()).toMatchObject({ verdict: 'safe', bytesSent: 0, problems: [] });
  expect(files.map((file) => home.spread(file))).toEqual(Array(3).fill([1, 1, 1]));
});

test('what was stored in an outage is spread by one maintenance, and leaves no surplus', async () => {
  const home = await Home.create();
  home.takeAway('c');
  const file = await home.store('a');
  home.takeAway();

  const due = await home.maintain({ dryRun: true });
  expect(due).toMatchObject({ repairedFiles: 1, dryRun: true });
  expect(home.spread(file).at(-1)).toBe(0);

  const done = await home.maintain();
  expect(done).toMatchObject({ verdict: 'safe', tolerableLosses: 1, repairedFiles: 1 });
  expect(done.bytesSent).toBe(due.bytesSent);
  expect(done.freedBytes).toBe(done.bytesSent);
  expect(home.spread(file)).toEqual([1, 1, 1]);
});

test('a file that can lose another server waits for rebuildAfter, and then goes to the spare', async () => {
  const home = await Home.create({ servers: [...'abcde'], terms: { happy: 3, total: 4 } });
  const file = await home.store('a');
  const [{ id }] = home.holdersOf(file);
  home.takeAway(id);
  for (let night = 0; night < 3; night++) {
    expect(await home.maintain()).toMatchObject({ bytesSent: 0, tolerableLosses: 1 });
    await home.clock.pass(DAY);
  }
  expect(await home.maintain()).toMatchObject({ repairedFiles: 1, tolerableLosses: 2 });

  home.takeAway();
  expect(await home.maintain()).toMatchObject({ verdict: 'safe' });
  expect(home.spread(file).sort()).toEqual([0, 1, 1, 1, 1]);
});

test('the wait begins anew when any run has had an answer from the server', async () => {
  const home = await Home.create({ servers: [...'abcde'], terms: { happy: 3, total: 4 } });
  const file = await home.store('a');
  const [{ id }] = home.holdersOf(file);
  for (let night = 0; night < 5; night++) {
    home.takeAway(id);
    expect(await home.maintain()).toMatchObject({ bytesSent: 0 });
    home.takeAway();
    await home.clock.pass(DAY);
    await home.read('a');
  }
});

test('a file that can lose no other server goes to the spare at once', async () => {
  const home = await Home.create({ servers: [...'abcd'], terms: { happy: 3 } });
  const file = await home.store('a');
  home.takeAway(home.holdersOf(file)[0].id);
  expect(await home.maintain()).toMatchObject({ repairedFiles: 1, tolerableLosses: 1 });
});

test('rot is mended in an outage, and the share of the absent server is not piled on', async () => {
  const home = await Home.create({ servers: [...'abcd'], terms: { happy: 3, total: 4 } });
  const file = await home.store('a');
  home.damage('a', 'corrupt', file);
  home.takeAway('d');
  expect(await home.maintain({ scrubEveryMs: 0 })).toMatchObject({
    badShares: 1,
    tolerableLosses: 1,
  });
  expect(home.spread(file)).toEqual([1, 1, 1, 1]);
});

test('a grid that has shrunk is told to grow, and nothing is piled', async () => {
  const home = await Home.create();
  await home.store('a');
  home.server('c').isRemoved = true;
  const { verdict, bytesSent, nextStep } = await home.maintain();
  expect({ verdict, bytesSent }).toEqual({ verdict: 'degraded', bytesSent: 0 });
  expect(nextStep).toMatch(/^Add a server/);
});

test.each([
  [3, 10],
  [4, 10],
  [2, 6],
])(
  'at %i-of-%i on four servers, one maintenance after an outage gives safe',
  async (needed, total) => {
    const home = await Home.create({ servers: [...'abcd'], terms: { needed, happy: 3, total } });
    home.takeAway('d');
    await home.storeMany(4);
    home.takeAway();
    expect(await home.maintain()).toMatchObject({ verdict: 'safe' });
    expect(await home.maintain()).toMatchObject({ bytesSent: 0, freedBytes: 0 });
  },
);

test('a new disk is empty in the verdict at once, and maintenance fills it', async () => {
  const home = await Home.create();
  const file = await home.store('a');
  await home.maintain();
  home.replaceDisk('b');
  expect(await home.health()).toMatchObject({ verdict: 'degraded', tolerableLosses: 0 });
  expect(await home.maintain()).toMatchObject({ verdict: 'safe', repairedFiles: 1 });
  expect(home.spread(file)).toEqual([1, 1, 1]);
});

test('a draining server is emptied', async () => {
  const home = await Home.create({ servers: [...'abcd'], terms: { happy: 3 } });
  const files = await home.storeMany(4);
  home.server('a').role.draining = true;
  expect(await home.maintain()).toMatchObject({ verdict: 'safe' });
  expect(files.map((file) => home.spread(file))).toEqual(Array(4).fill([0, 1, 1, 1]));
});

test('a full disk is named, and gets no repair until it has room', async () => {
  const home = await Home.create();
  home.server('c').memory.capacityBytes = 0;
  await home.store('a');
  const { verdict, bytesSent, nextStep, servers } = await home.maintain();
  expect({ verdict, bytesSent }).toEqual({ verdict: 'degraded', bytesSent: 0 });
  expect(nextStep).toMatch(/^Make room on c/);
  expect(servers.map(({ state }) => state)).toEqual(['ok', 'ok', 'full']);

  home.server('c').memory.capacityBytes = Infinity;
  expect(await home.maintain()).toMatchObject({ verdict: 'safe' });
});

test('a server that is slow to wake is asked again, and is not judged away', async () => {
  const home = await Home.create();
  await home.store('a');
  const wakesAt = home.clock.now() + 25_000;
  home.server('c').fault = () => (home.clock.now() < wakesAt ? { type: 'hang' } : undefined);
  expect(await home.maintain()).toMatchObject({ verdict: 'safe', bytesSent: 0 });
  expect(await home.health()).toMatchObject({ verdict: 'safe' });
});

test('a server that is away is not asked about each file', async () => {
  const home = await Home.create();
  const files = await home.storeMany(10);
  const asked = [];
  home.server('c').fault = ({ storageIndex }) => asked.push(storageIndex) && AWAY();
  await home.maintain({ scrubEveryMs: 0 });
  expect(files.filter(({ storageIndex }) => asked.includes(storageIndex))).toEqual([]);
});

test('leases are renewed about once a week, and never run out', async () => {
  const home = await Home.create({ leaseMs: 31 * DAY });
  const file = await home.store('a');
  let renewals = 0;
  for (let night = 0; night < 40; night += 2) {
    renewals += (await home.maintain()).renewedFiles;
    await home.clock.pass(2 * DAY);
    for (const { memory } of home.servers) memory.expireLeases();
  }
  expect(renewals).toBe(4);
  expect(home.spread(file)).toEqual([1, 1, 1]);
  expect(await home.read('a')).toEqual(file.bytes);
});
