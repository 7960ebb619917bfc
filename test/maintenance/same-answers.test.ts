// The library, `--all` and `VAULT:` must agree about a vault.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { initHome, openWaybill } from '../../src/index.js';
import { putTree } from '../../src/tree/index.js';
import { createVault, openVault } from '../../src/vault/index.js';
import { emptyFixture } from '../cli/cli-fixture.js';
import { collect, RealTimeFixture, rejection } from '../support/real-time-fixture.js';
import { content } from '../support/simulated-fixture.js';

/** A home on four folders at 2-of-3, whose vault `v` has the object `kept`. */
async function homeWithVault() {
  const fixture = emptyFixture();
  const { home } = fixture;
  const disks = ['a', 'b', 'c', 'd'].map((id) => fixture.path(id));
  await initHome({ home, folders: disks, needed: 2, happy: 3, total: 3 });
  const open = async () => {
    const waybill = await openWaybill({ home });
    onTestFinished(() => waybill.close());
    return waybill;
  };
  const waybill = await open();
  await createVault(waybill, 'v');
  const vault = await openVault(waybill, 'v');
  await vault.put('kept', { bytes: content(1000) });
  const run = (...args) => fixture.run([...args, '--json']);
  return { disks, waybill, vault, open, run };
}

/** Each way to check or repair. It resolves to the outcomes. */
const WAYS = {
  'the library, for all': (verb, { waybill }) => collect(waybill.health[`${verb}All`]()),
  'the library, for the vault': (verb, { vault }) => collect(vault[verb]()),
  '--all': async (verb, { run }) => (await run(verb, '--all')).records,
  'VAULT:': async (verb, { run }) => (await run(verb, 'v:')).records,
};

describe.each(Object.entries(WAYS))('%s', (_, sweep) => {
  test('names a lost object, and the status stops saying healthy', async () => {
    const scene = await homeWithVault();
    const { waybill, vault, disks } = scene;
    const { id } = await vault.put('gone', { bytes: content(1000, 2) });
    await sweep('check', scene);
    expect((await vault.status()).lastCheck).toMatchObject({ healthy: true });

    const { storageIndex } = await waybill.status(id);
    for (const disk of disks) {
      const shares = join(disk, 'shares', storageIndex.slice(0, 2), storageIndex);
      rmSync(shares, { recursive: true, force: true });
    }
    const lost = (await sweep('check', scene)).filter(({ lostNames }) => lostNames);

    expect(lost).toMatchObject([{ label: 'v:gone', vault: 'v', lostNames: ['gone'] }]);
    expect((await vault.status()).lastCheck).toMatchObject({ healthy: false });
  });

  test('counts a missing head against the vault, and repairs it', async () => {
    const scene = await homeWithVault();
    const { vault, disks } = scene;
    const records = join(disks[0], 'records');
    rmSync(records, { recursive: true });
    await sweep('check', scene);
    expect((await vault.status()).lastCheck).toMatchObject({ healthy: false });

    await sweep('repair', scene);

    expect(readdirSync(records)).toHaveLength(1);
    expect(await vault.checkHead()).toMatchObject({ healthy: true });
    expect((await vault.status()).lastCheck).toMatchObject({ healthy: true });
  });

  test('makes a server safe to remove only once the quorum has left it', async () => {
    const scene = await homeWithVault();
    const { waybill, vault, open, run } = scene;
    const [{ result }] = await collect(vault.check());
    const spare = waybill.servers.find(({ id }) => !result.holdings.some((one) => one.id === id));
    const [fromCommand] = (await run('server', 'drain', spare.id)).records;
    const draining = await open();

    const verdict = await draining.health.checkRemoval(spare.id);
    expect(verdict).toMatchObject({ safe: false, dependentFiles: 0 });
    expect(verdict.message).toContain('the vault "v" counts it in its quorum');
    const message = verdict.message.replace('health.repairAll()', '"waybill repair --all"');
    expect(fromCommand).toMatchObject({ ...verdict, message });

    await sweep('repair', { run, waybill: draining, vault: await openVault(draining, 'v') });
    expect(await draining.health.checkRemoval(spare.id)).toMatchObject({ safe: true });
  });
});

test('a vault that cannot be read is an outcome, and the other files are still checked', async () => {
  const { waybill, vault, disks, run } = await homeWithVault();
  for (const disk of disks) rmSync(join(disk, 'records'), { recursive: true });
  const heads = [];

  const outcomes = await collect(waybill.health.checkAll({ onHead: (head) => heads.push(head) }));

  expect(heads).toMatchObject([{ vault: vault.name, error: { code: 'NOT_FOUND' } }]);
  expect(outcomes).toMatchObject([
    { result: { healthy: true } },
    { label: 'v:', vault: 'v', error: { code: 'NOT_FOUND' } },
  ]);
  expect(await run('check', '--all')).toMatchObject({ code: 4 });
  expect(await waybill.health.checkRemoval('a')).toMatchObject({ safe: false });
});

test('the library gives the paths that are lost with a pack of a tree', async () => {
  const fixture = new RealTimeFixture({ discardRemoves: true });
  fixture.write('in/a', content(300, 1));
  fixture.write('in/b', content(300, 2));
  const waybill = await fixture.open();
  const { cap: tree } = await putTree(waybill, fixture.at('in'), { pack: true });
  const before = await collect(waybill.health.checkFiles({ tree }));
  const { storageIndex } = before.find(({ path }) => path === 'a');
  for (const memory of fixture.memories) {
    for (const name of memory.holdings()) {
      if (name.storageIndex === storageIndex) memory.delete(name);
    }
  }

  expect(await collect(waybill.health.checkFiles({ tree }))).toMatchObject([
    { path: '.', result: { healthy: true } },
    { pack: true, result: { recoverable: false }, lostPaths: ['a', 'b'] },
  ]);
  await rejection(collect(waybill.health.checkFiles({ vault: 'v', tree })), 'INVALID_ARGUMENT');
});
