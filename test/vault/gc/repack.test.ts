import { rmSync } from 'node:fs';
import { getTree } from '../../../src/tree/index.js';
import { describeTree } from '../../support/describe-tree.js';
import { expect, test } from 'vitest';
import { collect } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { putText, read, readText, vaultFixture } from '../vault-fixture.js';

const MIRROR = { shares: { needed: 1, happy: 3, total: 3 } };

/** Each server has a whole copy of each pack. The sizes are read from the caps in the journal. */
async function packBytes({ waybill, memories }) {
  const held = new Set(memories[0].holdings().map(({ storageIndex }) => storageIndex));
  const uploads = await collect(waybill.uploads());
  const packs = uploads.filter(
    ({ storageIndex, label }) => held.has(storageIndex) && /pack/.test(label),
  );
  return packs.reduce((sum, { size }) => sum + size, 0);
}

async function mostlyDeleted() {
  const fixture = await vaultFixture({}, MIRROR);
  const numbers = Array.from({ length: 200 }, (_, number) => number);
  const put = (number) =>
    fixture.vault.put(`${number}`, { bytes: content(5000, number) }, { attributes: { number } });
  await Promise.all(numbers.map(put));
  const kept = numbers.filter((number) => number % 5 === 0);
  const gone = numbers.filter((number) => !kept.includes(number));
  await Promise.all(gone.map((number) => fixture.vault.delete(`${number}`)));
  return Object.assign(fixture, { kept });
}

test('after a repack, packs hold at most 1.5 times their live content', async () => {
  const fixture = await mostlyDeleted();
  const { vault, kept } = fixture;
  await vault.copy('0', 'copy');
  const before = await collect(vault.list());
  await vault.gc({ graceMs: 0 });
  expect(await collect(vault.list())).toEqual(before);
  expect(await packBytes(fixture)).toBeGreaterThan(3 * kept.length * 5000);
  const { repackedPacks } = await vault.gc({ graceMs: 0, repack: true, dryRun: true });

  expect(await vault.gc({ graceMs: 0, repack: true })).toMatchObject({
    repackedPacks,
    pendingBytes: 0,
  });

  expect(await packBytes(fixture)).toBeLessThanOrEqual(1.5 * kept.length * 5000);
  const other = await fixture.openElsewhere();
  for (const number of kept) expect(await read(other, `${number}`)).toEqual(content(5000, number));
  const withoutCaps = (objects) => objects.map((object) => ({ ...object, cap: null }));
  expect(withoutCaps(await collect(other.list()))).toEqual(withoutCaps(before));
  expect(await vault.gc({ graceMs: 0, repack: true })).toMatchObject({ repackedPacks: 0 });
});

test('a pack whose dead members can still be undeleted is left alone', async () => {
  const { vault } = await mostlyDeleted();
  expect(await vault.gc({ repack: true })).toMatchObject({ repackedPacks: 0 });
});

test('a name that changes during a repack keeps its change', async () => {
  const fixture = await mostlyDeleted();
  const { vault } = fixture;
  const other = await fixture.reopen();
  const { memories } = fixture;
  const allocate = memories[0].allocate.bind(memories[0]);
  await vault.gc({ graceMs: 0 });
  let changing;
  memories[0].allocate = async (...request) => {
    changing ??= Promise.all([putText(other, '0', 'new'), other.delete('5')]);
    await changing;
    return allocate(...request);
  };

  await vault.gc({ graceMs: 0, repack: true });

  expect(await readText(vault, '0')).toBe('new');
  expect(await vault.stat('5')).toBeNull();
  expect(await read(vault, '10')).toEqual(content(5000, 10));
});

test('the packs of a tree are rewritten too, and it restores as before', async () => {
  const fixture = await vaultFixture({}, MIRROR);
  const { vault, waybill } = fixture;
  for (let number = 0; number < 20; number++) {
    fixture.write(`in/${number % 4}/sub/${number}`, content(20_000, number));
  }
  await vault.putTree('tree', fixture.at('in'));
  // A run of the tree itself keeps a pack that is half alive.
  for (let number = 0; number < 9; number++) rmSync(fixture.at(`in/${number % 4}/sub/${number}`));
  await vault.putTree('tree', fixture.at('in'));

  expect((await vault.gc({ graceMs: 0, repack: true })).repackedPacks).toBeGreaterThan(0);

  expect(await packBytes(fixture)).toBeLessThan(1.1 * 11 * 20_000);
  await getTree(waybill, (await vault.stat('tree')).cap, fixture.at('out'));
  expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
  await vault.putTree('tree', fixture.at('in'));
  await vault.gc({ graceMs: 0 });
  expect((await collect(vault.check())).map(({ result }) => result.healthy)).not.toContain(false);
});
