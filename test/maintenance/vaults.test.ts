import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runtimeOf } from '../../src/runtime/runtime.js';
import { openVault } from '../../src/vault/index.js';
import { collect } from '../support/real-time-fixture.js';
import { content } from '../support/simulated-fixture.js';
import { vaultFixture } from '../vault/vault-fixture.js';

/** A vault with a tree, whose directory must be read to learn which files it needs. */
async function vaultWithTree() {
  const fixture = await vaultFixture();
  mkdirSync(fixture.at('in'));
  writeFileSync(fixture.at('in/a'), content(1000));
  await fixture.vault.putTree('tree', fixture.at('in'));
  /** Renews in a new process, and gives the files' labels and whether any share was read. */
  const renew = async () => {
    const vault = await openVault(await fixture.open(), 'v');
    for (const memory of fixture.memories) memory.requests.length = 0;
    const labels = (await collect(vault.renew())).map(({ label }) => label).sort();
    const requests = fixture.memories.flatMap((memory) => memory.requests);
    return { labels, hasRead: requests.some(({ method }) => method === 'read') };
  };
  return Object.assign(fixture, { renew });
}

test('an unchanged vault is not read again, and a changed one is', async () => {
  const { vault, renew } = await vaultWithTree();
  const first = await renew();
  expect(first).toEqual({ labels: ['v:tree', 'v:tree/a'], hasRead: true });
  expect(await renew()).toEqual({ ...first, hasRead: false });

  await vault.put('new', { bytes: content(100) });
  expect(await renew()).toEqual({ labels: ['v:new', ...first.labels], hasRead: true });
  await vault.delete('tree');
  expect((await renew()).labels).toEqual(['v:new']);
});

test('a file that the journal has forgotten is found again', async () => {
  const { waybill, vault, renew } = await vaultWithTree();
  const { labels } = await renew();
  const [{ storageIndex }] = await collect(waybill.health.checkAll());
  await (await runtimeOf(waybill).journal()).forgetFiles([storageIndex]);
  await vault.updateJournal();
  expect(await collect(waybill.health.checkAll())).toHaveLength(labels.length);
});

test('a loss in an unchanged vault is reported with its name', async () => {
  const fixture = await vaultWithTree();
  await fixture.renew();
  for (const memory of fixture.memories) for (const name of memory.holdings()) memory.delete(name);
  const outcomes = await collect((await openVault(await fixture.open(), 'v')).check());
  expect(outcomes.map(({ result }) => result.recoverable)).toEqual([false, false]);
  expect(outcomes.find(({ label }) => label === 'v:tree').lostNames).toEqual(['tree']);
});

test('a head that is in order is not written again, and one with a leftover record is', async () => {
  const { vault, recordsOn } = await vaultFixture();
  const older = [...recordsOn(0)];
  await vault.put('a', { bytes: content(100) });
  const ids = [...recordsOn(0).keys()];
  expect(await vault.repairHead()).toMatchObject({ healthy: true });
  expect([...recordsOn(0).keys()]).toEqual(ids);

  for (const [id, bytes] of older) recordsOn(0).set(id, bytes);
  expect(await vault.repairHead()).toMatchObject({ healthy: true });
  expect(recordsOn(0).size).toBe(1);
});
