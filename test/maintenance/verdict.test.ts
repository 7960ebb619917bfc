// The verdict is never better than what the runs have found.
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { bestTolerableLosses, tolerableLosses } from '../../src/placement/losses.js';
import { collect } from '../support/real-time-fixture.js';
import { content } from '../support/simulated-fixture.js';
import { AWAY, DAY, Home } from './home.js';

async function safeHome(options?) {
  const home = await Home.create(options);
  const file = await home.store('photo');
  expect(await home.maintain()).toMatchObject({
    verdict: 'safe',
    tolerableLosses: 1,
    nextStep: null,
  });
  return { home, file };
}

test('it is unknown before the first maintenance, and once maintenance has stopped', async () => {
  const home = await Home.create();
  await home.store('a');
  expect(await home.health()).toMatchObject({ verdict: 'unknown', nextStep: 'Run maintain().' });
  await home.maintain();
  await home.clock.pass(2.9 * DAY);
  expect(await home.health()).toMatchObject({ verdict: 'safe' });
  await home.clock.pass(0.2 * DAY);
  await home.store('b');
  expect(await home.health()).toMatchObject({
    verdict: 'unknown',
    vaults: [{ verdict: 'unknown' }],
  });
});

test('it sends no request', async () => {
  const { home } = await safeHome();
  const requests = [];
  for (const server of home.servers) server.fault = (request) => void requests.push(request);
  expect(await home.health()).toMatchObject({ verdict: 'safe' });
  expect(requests).toEqual([]);
});

test('a backup in an outage makes it degraded, also once the server is back', async () => {
  const { home } = await safeHome();
  home.takeAway('c');
  await home.store('new');
  expect(await home.health()).toMatchObject({
    verdict: 'degraded',
    tolerableLosses: 0,
    degradedFiles: 2,
    servers: [{ state: 'ok' }, { state: 'ok' }, { state: 'away' }],
  });
  home.takeAway();
  await home.store('later');
  expect(await home.health()).toMatchObject({ verdict: 'degraded', degradedFiles: 1 });
});

test('so does a change of names that one server has missed', async () => {
  const { home } = await safeHome();
  home.takeAway('c');
  await home.inVault((vault) => vault.copy('photo', 'twin'));
  home.takeAway();
  await home.read('photo');
  expect(await home.health()).toMatchObject({ verdict: 'degraded', degradedFiles: 0 });
  expect(await home.maintain()).toMatchObject({ verdict: 'safe' });
});

test.each(['corrupt', 'delete'])('a restore that fails (%s) makes it lost', async (how) => {
  const { home, file } = await safeHome();
  for (const id of 'ab') home.damage(id, how, file);
  await expect(home.read('photo')).rejects.toMatchObject({ code: 'UNRECOVERABLE' });
  expect(await home.health()).toMatchObject({ verdict: 'lost', lostFiles: 1, tolerableLosses: -1 });
});

test('a check that finds rot makes it degraded, and a repair makes it safe again', async () => {
  const { home, file } = await safeHome();
  home.damage('b', 'corrupt', file);
  await home.inVault((vault) => collect(vault.check({ verify: true })));
  expect(await home.health()).toMatchObject({ verdict: 'degraded', tolerableLosses: 0 });
  await home.inVault((vault) => collect(vault.repair()));
  expect(await home.health()).toMatchObject({ verdict: 'safe' });
});

test('the next maintenance mends what a check has found', async () => {
  const { home, file } = await safeHome();
  home.damage('b', 'corrupt', file);
  await home.inVault((vault) => collect(vault.check({ verify: true })));
  expect(await home.maintain()).toMatchObject({ verdict: 'safe', repairedFiles: 1 });
});

test.each(['maintenance', 'a check'])(
  '%s names every object that a lost pack held',
  async (finder) => {
    const { home } = await safeHome();
    const pack = await home.inVault(async (vault, waybill) => {
      const puts = ['x', 'y'].map((name, seed) => vault.put(name, { bytes: content(500, seed) }));
      return waybill.status((await Promise.all(puts))[0].id);
    });
    for (const id of 'ab') home.damage(id, 'delete', pack);
    await (finder === 'a check'
      ? home.inVault((vault) => collect(vault.check()))
      : home.maintain());
    expect(await home.health()).toMatchObject({
      verdict: 'lost',
      lostNames: ['v:x', 'v:y'],
      vaults: [{ name: 'v', verdict: 'lost', lostFiles: 1 }],
    });

    await home.inVault((vault) => Promise.all([vault.delete('x'), vault.delete('y')]));
    expect(await home.maintain()).toMatchObject({ verdict: 'safe', lostNames: [] });
  },
);

test('a lost file outside the vaults is named until it is given up', async () => {
  const { home, file } = await safeHome();
  const loose = await home.inProcess(async (waybill) => {
    const upload = await waybill.put({ bytes: content(900), label: 'loose' });
    return upload.outcome;
  });
  for (const id of 'ab') home.damage(id, 'delete', loose);
  expect(await home.maintain()).toMatchObject({
    verdict: 'lost',
    lostNames: ['loose'],
    vaults: [{ verdict: 'safe' }],
  });
  for (const id of 'ab') home.damage(id, 'delete', file);
  expect(await home.maintain({ forgetLost: true })).toMatchObject({
    forgottenFiles: 1,
    lostNames: ['v:photo'],
  });
});

test('with too few servers it cannot tell, until they have been away for long', async () => {
  const { home } = await safeHome();
  home.takeAway('b', 'c');
  expect(await home.maintain()).toMatchObject({
    verdict: 'unknown',
    tolerableLosses: -1,
    unreachableFiles: 1,
    nextStep: 'Bring b and c back. Then run maintain().',
  });
  await home.clock.pass(3 * DAY);
  expect(await home.maintain({ forgetLost: true })).toMatchObject({
    verdict: 'lost',
    forgottenFiles: 0,
  });
  home.takeAway();
  expect(await home.maintain()).toMatchObject({ verdict: 'safe' });
});

test('a server that is up but fails for one file keeps it from being safe', async () => {
  const { home, file } = await safeHome();
  home.server('c').fault = ({ storageIndex }) =>
    storageIndex === file.storageIndex ? { type: 'fail', fault: 'permanent' } : undefined;
  const { verdict, problems } = await home.maintain();
  expect(verdict).toBe('degraded');
  expect(problems[0].message).toBe('c did not answer about 1 file in the last check.');
});

test('a server that goes away in the middle of a maintenance is in its verdict', async () => {
  const { home } = await safeHome();
  const onProgress = ({ step }) => step === 'check' && (home.server('c').fault = AWAY);
  expect(await home.maintain({ onProgress })).toMatchObject({ verdict: 'degraded', bytesSent: 0 });
});

test('a server keeps its shares under a new id', async () => {
  const { home } = await safeHome();
  home.server('c').id = 'attic';
  expect(await home.health()).toMatchObject({ verdict: 'safe', tolerableLosses: 1 });
  expect(await home.maintain()).toMatchObject({ verdict: 'safe', bytesSent: 0 });
});

test('a vault whose heads are gone is not safe, though its files are whole', async () => {
  const { home } = await safeHome();
  for (const { memory } of home.servers) memory.vaultRecords.sets.clear();
  const { verdict, problems } = await home.maintain();
  expect(verdict).toBe('lost');
  expect(problems[0].message).toContain('The vault "v" could not be looked after.');
});

test.each([
  ['a', 1],
  ['ab', 0],
])(
  'a restore that meets rotten heads on %s says so, and maintenance mends them',
  async (ids, margin) => {
    const { home, file } = await safeHome();
    for (const id of ids) {
      const [heads] = home.server(id).memory.vaultRecords.sets.values();
      for (const bytes of heads.values()) bytes[20] ^= 1;
    }
    expect(await home.read('photo')).toEqual(file.bytes);
    expect(await home.health()).toMatchObject({ verdict: 'degraded', tolerableLosses: margin });
    expect(await home.maintain()).toMatchObject({
      verdict: 'safe',
      tolerableLosses: 1,
      repairedHeads: 1,
    });
  },
);

test('a home that is not the writer is told how to take a new disk into the quorum', async () => {
  const { home } = await safeHome();
  home.replaceDisk('a');
  home.db = new Database(':memory:');
  await home.inVault(async () => {}, {}, { key: home.key });
  const { verdict, nextStep } = await home.maintain();
  expect(verdict).toBe('degraded');
  expect(nextStep).toContain('"takeOver"');
  await home.inVault(async () => {}, {}, { takeOver: true });
  expect(await home.maintain()).toMatchObject({ verdict: 'safe' });
});

test('a disk that has been replaced is no longer said to be away', async () => {
  const { home } = await safeHome();
  home.takeAway('c');
  await home.maintain({ rebuildAfterMs: 0 });
  home.replaceDisk('c');
  expect(await home.health()).toMatchObject({ verdict: 'degraded', nextStep: 'Run maintain().' });
});

test('a disk that no maintenance has seen up is empty in the verdict once it is replaced', async () => {
  const home = await Home.create();
  await home.store('photo');
  home.takeAway('c');
  await home.maintain();
  home.replaceDisk('c');
  await home.read('photo');
  expect(await home.health()).toMatchObject({ verdict: 'degraded', degradedFiles: 1 });
});

test('a backup that failed is a warning, and a restore that failed is none', async () => {
  const { home } = await safeHome();
  home.takeAway('b', 'c');
  for (const kind of ['backup', 'get']) {
    const reading = home.inVault((vault) => vault.stat('photo'), { run: { kind } });
    await expect(reading).rejects.toMatchObject({ code: 'NO_QUORUM' });
  }
  home.takeAway();
  expect(await home.maintain()).toMatchObject({
    verdict: 'safe',
    problems: [{ level: 'warning', message: expect.stringContaining('"backup" failed') }],
  });
});

test('the best that a grid allows is that of shares dealt out in turn', () => {
  for (let total = 1; total <= 10; total++) {
    for (let needed = 1; needed <= total; needed++) {
      for (let count = 1; count <= 11; count++) {
        const holders = Array.from({ length: count }, (_, index) => ({
          id: `${index}`,
          shares: [...Array(total).keys()].filter((share) => share % count === index),
        }));
        expect(bestTolerableLosses({ needed, total }, count)).toBe(
          tolerableLosses(holders, needed),
        );
      }
    }
  }
});
