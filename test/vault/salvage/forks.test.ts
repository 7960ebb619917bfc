import { expect, test } from 'vitest';
import { collect, rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { namesIn, putText, read, readText, vaultFixture } from '../vault-fixture.js';

const MIRROR = { shares: { needed: 1, happy: 2, total: 3 } };
const FORCE = { takeOver: true, force: true };

const stateOf = ({ memories }) =>
  structuredClone(
    memories.map((memory) => ({ shares: memory.holdings(), sets: memory.vaultRecords.sets })),
  );

/** The disk `c` is forced in another home, while the writer goes on with `a` and `b`. */
async function forkedVault() {
  const fixture = await vaultFixture({}, MIRROR);
  await putText(fixture.vault, 'both', 'before');
  fixture.breakServers('c');
  await putText(fixture.vault, 'both', 'from the writer');
  await fixture.vault.put('main', { bytes: content(100) });
  fixture.breakServers();
  const drill = await fixture.openElsewhere(FORCE, fixture.without('a', 'b'));
  await putText(drill, 'drill');
  await putText(drill, 'both', 'from the drill');
  return fixture;
}

test('a force or a salvage that is refused changes nothing', async () => {
  const fixture = await vaultFixture();
  await putText(fixture.vault, 'a');
  const before = stateOf(fixture);
  fixture.breakServers('a', 'b');

  await rejection(fixture.reopen({}, FORCE), 'NO_QUORUM');
  await rejection(fixture.vault.salvage(), 'NO_QUORUM');

  expect(stateOf(fixture)).toEqual(before);
  fixture.breakServers();
  await putText(fixture.vault, 'b');
});

test('when two histories meet, both are kept and can be read, and nothing changes them', async () => {
  const fixture = await forkedVault();
  const vault = await fixture.reopen();
  const before = stateOf(fixture);

  const { message } = await rejection(putText(vault, 'x'), 'VAULT_FORKED');
  expect(message).toContain('vault.salvage()');
  await rejection(vault.gc({ graceMs: 0 }), 'VAULT_FORKED');
  await rejection(namesIn(vault), 'VAULT_FORKED');
  await rejection(fixture.reopen({}, FORCE), 'VAULT_FORKED');
  expect(await vault.checkHead()).toMatchObject({ healthy: false });
  const lenient = await fixture.openElsewhere({ onIncomplete: () => {} });
  expect(await namesIn(lenient)).toEqual(['both', 'drill', 'main']);
  expect(await vault.salvage({ dryRun: true })).toMatchObject({ histories: 2, lostNames: [] });

  expect(stateOf(fixture)).toEqual(before);
});

test('a salvage joins them, and the version that loses is an earlier one', async () => {
  const fixture = await forkedVault();
  const { vault } = fixture;

  expect(await vault.salvage()).toMatchObject({
    keptNames: ['both', 'drill', 'main'],
    lostNames: [],
  });

  expect(await readText(vault, 'both')).toBe('from the drill');
  await vault.gc();
  expect((await collect(vault.versions('both'))).map(({ size }) => size)).toEqual([14, 15, 6]);
  expect(await vault.checkHead()).toMatchObject({ healthy: true, members: ['a', 'b', 'c'] });
  expect(await vault.salvage()).toMatchObject({
    histories: 1,
    keptNames: ['both', 'drill', 'main'],
  });
});

test('names that a salvage of one disk could not restore come back with the other disks', async () => {
  const fixture = await vaultFixture();
  await fixture.vault.put('photo', { bytes: content(100) });
  fixture.write('in/file', content(300));
  await fixture.vault.putTree('tree', fixture.at('in'));
  const shares = fixture.shareCount();
  const drill = await fixture.openElsewhere({ onIncomplete: () => {} }, fixture.without('a', 'b'));

  expect(await drill.salvage()).toMatchObject({ keptNames: [], lostNames: ['photo', 'tree'] });
  await drill.gc({ graceMs: 0 });
  expect(await namesIn(drill)).toEqual([]);
  expect(await collect(drill.versions())).toMatchObject([{ lost: true }, { lost: true }]);
  expect(fixture.shareCount()).toBe(shares);

  const vault = await fixture.reopen();
  await rejection(namesIn(vault), 'VAULT_FORKED');
  expect(await vault.salvage()).toMatchObject({ keptNames: ['photo', 'tree'], lostNames: [] });
  expect(await read(vault, 'photo')).toEqual(content(100));
});

test('a lost name is given up with delete, and then what is left of it is collected', async () => {
  const fixture = await vaultFixture();
  const { vault } = fixture;
  await vault.put('photo', { bytes: content(100) });
  fixture.lose(fixture.memories[0].holdings()[0].storageIndex, [0, 1]);
  await vault.salvage();

  expect(await vault.delete('photo')).toBe(true);
  await vault.gc({ graceMs: 0 });

  expect(fixture.shareCount()).toBe(0);
});

test('a salvage stops the former writer, and a large catalogue goes to every server', async () => {
  const fixture = await vaultFixture({}, {}, { flushEntries: 8 });
  const names = Array.from({ length: 600 }, (_, number) => `n${number}`).sort();
  await Promise.all(names.map((name) => putText(fixture.vault, name)));
  const other = await fixture.openElsewhere();

  expect((await other.salvage()).keptNames).toEqual(names);

  await rejection(putText(fixture.vault, 'x'), 'READ_ONLY');
  await other.gc({ graceMs: 0 });
  expect(fixture.memories.map((memory) => memory.holdings().length)).toEqual([1, 1, 1]);
  expect(await namesIn(fixture.vault)).toEqual(names);
});
