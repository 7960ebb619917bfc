import { expect, test } from 'vitest';
import { rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { namesIn, putText, readText, vaultFixture } from '../vault-fixture.js';

const REFUSED = { type: 'fail', fault: 'permanent' };
const LIMITS = { crowdedRecords: 6, maxRecords: 12 };

const refuseDeletions =
  (...ids) =>
  ({ method }, id) =>
    method === 'discard' && ids.includes(id) ? REFUSED : undefined;

test('commits that fail leave no pile on the server that takes them', async () => {
  const fixture = await vaultFixture();
  fixture.fault = ({ method }, id) => (method === 'append' && id !== 'a' ? REFUSED : undefined);
  const vaults = await Promise.all([1, 2, 3, 4].map(() => fixture.reopen()));
  await Promise.all(vaults.map((vault) => rejection(putText(vault, 'x'), 'NO_QUORUM')));
  expect(fixture.recordsOn(0).size).toBeLessThanOrEqual(3);
});

test('a read-only home writes the head only where it is lacking', async () => {
  const fixture = await vaultFixture();
  const ids = [...fixture.recordsOn(0).keys()];
  fixture.memories[1].wipe();
  const reader = await fixture.openElsewhere();
  await reader.repairHead();
  fixture.breakServers('c');

  for (let night = 0; night < 3; night++) await reader.repairHead();

  expect([...fixture.recordsOn(0).keys()]).toEqual(ids);
  expect(fixture.recordsOn(1).size).toBe(1);
});

test('a server that refuses deletions gets few records, is a finding, and is cleared once it allows them', async () => {
  const fixture = await vaultFixture({}, {}, LIMITS);
  await fixture.vault.put('large', { bytes: content(100) });
  fixture.fault = refuseDeletions('c');
  await fixture.vault.delete('large');
  for (let night = 0; night < 8; night++) await putText(await fixture.reopen(), 'x');
  expect(await fixture.vault.gc({ graceMs: 0 })).toMatchObject({ missedServers: ['c'] });

  expect(fixture.recordsOn(2).size).toBeLessThanOrEqual(LIMITS.crowdedRecords + 1);
  const { problems } = await (await fixture.reopen()).checkHead();
  expect(problems.map(({ message }) => message).join()).toMatch(
    /refuses to delete old records.*refuses to delete shares/,
  );

  fixture.fault = undefined;
  await fixture.vault.gc({ graceMs: 0 });
  expect(await fixture.vault.repairHead()).toMatchObject({ healthy: true });
  expect(fixture.recordsOn(2).size).toBe(1);
  expect(fixture.shareCount()).toBe(0);
});

test('where all refuse, changes stop at the limit and say why, and the vault stays readable', async () => {
  const fixture = await vaultFixture({}, {}, LIMITS);
  fixture.fault = refuseDeletions('a', 'b', 'c');
  const putting = async () => {
    for (let count = 0; count < 20; count++) await putText(fixture.vault, 'x', `${count}`);
  };
  expect((await rejection(putting(), 'NO_QUORUM')).message).toContain('must be allowed to delete');
  expect(fixture.recordsOn(0).size).toBe(LIMITS.maxRecords);
  expect(await readText(await fixture.openElsewhere(), 'x')).toBe('9');

  fixture.fault = undefined;
  await putText(fixture.vault, 'x');
  expect(fixture.recordsOn(0).size).toBe(1);
});

test.each([
  [3, 3],
  [2000, 0],
])('of %i junk records, %i are read, and the next commit deletes them', async (count, reads) => {
  const fixture = await vaultFixture();
  for (let id = 0; id < count; id++) fixture.recordsOn(0).set(id, content(50));
  const { vaultRecords } = fixture.memories[0];
  const readRecord = vaultRecords.read.bind(vaultRecords);
  const junkRead = [];
  vaultRecords.read = (name, call) => {
    if (name.id < count) junkRead.push(name.id);
    return readRecord(name, call);
  };

  for (let round = 0; round < 3; round++) await fixture.vault.stat('x');
  await putText(fixture.vault, 'x');

  expect(junkRead).toHaveLength(reads);
  await expect.poll(() => fixture.recordsOn(0).size).toBe(1);
});

test('a read-only home does not go back behind a head that it has read, until it is told to', async () => {
  const fixture = await vaultFixture();
  const old = structuredClone(fixture.memories.map(({ vaultRecords }) => vaultRecords.sets));
  await putText(fixture.vault, 'a');
  const home = { journal: fixture.at('reader.sqlite') };
  await fixture.reopen(home, { key: fixture.key });
  for (const [index, { vaultRecords }] of fixture.memories.entries()) {
    for (const [name, set] of old[index]) vaultRecords.sets.set(name, set);
  }

  const reader = await fixture.reopen(home);
  expect((await rejection(namesIn(reader), 'NO_QUORUM')).message).toContain('"acceptRollback"');
  await rejection(fixture.reopen({}, { acceptRollback: true }), 'NO_QUORUM');
  expect(await namesIn(await fixture.reopen(home, { acceptRollback: true }))).toEqual([]);
});
