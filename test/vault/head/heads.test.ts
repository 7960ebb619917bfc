import { createCipheriv } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { MemoryServer } from '../../../src/testing/index.js';
import { openVault } from '../../../src/vault/index.js';
import { newRecoveryKey, parseRecoveryKey } from '../../../src/vault/keys/recovery-key.js';
import { rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { namesIn, read, vaultFixture } from '../vault-fixture.js';

const TINY = { bytes: content(5) };
const snapshotOf = ({ memories }) =>
  structuredClone(memories.map(({ vaultRecords }) => vaultRecords.sets));

test('a key with a typo is told from a vault that is not there', async () => {
  const { key, openElsewhere } = await vaultFixture();
  for (const at of [0, 7, key.length - 1]) {
    const typo = key.slice(0, at) + (key[at] === 'b' ? 'c' : 'b') + key.slice(at + 1);
    const { message } = await rejection(openElsewhere({ key: typo }), 'INVALID_KEY');
    expect(message).not.toContain(key.slice(12, 17));
  }
  await rejection(openElsewhere({ key: key.slice(1) }), 'INVALID_KEY');
  await rejection(openElsewhere({ key: newRecoveryKey() }), 'NOT_FOUND');
});

test('a second home reads until it takes over, and then the first can change nothing', async () => {
  const fixture = await vaultFixture();
  const { vault } = fixture;
  await vault.put('a', { bytes: content(100) });
  const reader = await fixture.openElsewhere();
  await rejection(reader.delete('a'), 'READ_ONLY');

  const writer = await fixture.openElsewhere({ takeOver: true });
  await writer.delete('a');

  await rejection(vault.put('b', TINY), 'READ_ONLY');
  await rejection(vault.gc({ graceMs: 0 }), 'READ_ONLY');
  expect(await namesIn(reader)).toEqual([]);
  expect(fixture.shareCount()).toBe(3);
});

test('without a quorum a program gets an error, and a person a warning', async () => {
  const fixture = await vaultFixture({}, { shares: { needed: 1, happy: 3, total: 3 } });
  await fixture.vault.put('a', { bytes: content(100) });
  const alone = fixture.without('b', 'c');
  await rejection(fixture.openElsewhere({}, alone), 'NO_QUORUM');

  const warnings = [];
  const vault = await fixture.openElsewhere(
    { onIncomplete: (warning) => warnings.push(warning) },
    alone,
  );

  expect(await read(vault, 'a')).toEqual(content(100));
  expect(warnings[0]).toMatch(/may have newer changes/);
  await rejection(vault.stat('b'), 'NO_QUORUM');
});

test('a forced take-over goes on with the servers that are left', async () => {
  const fixture = await vaultFixture();
  await fixture.vault.put('a', TINY);
  const vault = await fixture.openElsewhere(
    { takeOver: true, force: true },
    fixture.without('b', 'c'),
  );
  await vault.put('b', TINY);
  expect(await namesIn(await fixture.openElsewhere())).toEqual(['a', 'b']);
});

test('one damaged head is passed over and repaired, and a vault of forged ones is refused', async () => {
  const fixture = await vaultFixture();
  const damage = (index) => fixture.recordsOn(index).forEach((bytes) => (bytes[20] ^= 1));
  await fixture.vault.put('a', TINY);
  damage(0);
  expect(await namesIn(await fixture.openElsewhere())).toEqual(['a']);
  expect((await fixture.vault.checkHead()).problems).toMatchObject([{ server: 'a' }]);
  expect(await fixture.vault.repairHead()).toMatchObject({ healthy: true });

  for (const index of [0, 1, 2]) damage(index);
  const before = snapshotOf(fixture);
  await rejection(fixture.openElsewhere({ takeOver: true }), 'VAULT_DAMAGED');
  expect(snapshotOf(fixture)).toEqual(before);
});

test('a server that was wiped does not make a quorum with one that missed a commit', async () => {
  const fixture = await vaultFixture();
  const stale = new Map(fixture.recordsOn(2));
  await fixture.vault.put('a', TINY);
  const [set] = fixture.memories[2].vaultRecords.sets.keys();
  fixture.memories[2].vaultRecords.sets.set(set, stale);
  fixture.memories[0].wipe();

  await rejection(fixture.openElsewhere({}, fixture.without('b')), 'NO_QUORUM');
});

test('a home refuses servers that have all gone back behind its last commit', async () => {
  const fixture = await vaultFixture();
  const old = snapshotOf(fixture);
  await fixture.vault.put('a', TINY);
  await fixture.waybill.close();
  fixture.memories.forEach(({ vaultRecords }, index) =>
    old[index].forEach((set, id) => vaultRecords.sets.set(id, set)),
  );

  const vault = await openVault(await fixture.open(), 'v');

  expect((await rejection(vault.stat('a'), 'NO_QUORUM')).message).toMatch(/older head/);
});

test('a head from a newer release is refused, and left alone', async () => {
  const fixture = await vaultFixture();
  const nonce = Buffer.alloc(12);
  const cipher = createCipheriv(
    'aes-256-gcm',
    parseRecoveryKey(fixture.key).recordKey,
    nonce,
  ).setAAD(Buffer.from('7'));
  const body = [cipher.update(deflateRawSync('{"format":3}')), cipher.final()];
  fixture.recordsOn(1).set(7, new Uint8Array(Buffer.concat([nonce, ...body, cipher.getAuthTag()])));
  const before = snapshotOf(fixture);

  await rejection(fixture.vault.stat('a'), 'VAULT_TOO_NEW');
  await rejection(fixture.vault.put('a', TINY), 'VAULT_TOO_NEW');

  expect(snapshotOf(fixture)).toEqual(before);
});

test('a vault moves to wholly new servers, one repair after another', async () => {
  const fixture = await vaultFixture();
  await fixture.vault.put('a', { bytes: content(100) });
  const fresh = ['d', 'e', 'f'].map((id) => ({ id, storage: new MemoryServer({ identity: id }) }));
  const draining = fixture.servers.map((server) => ({ ...server, draining: true }));
  const vault = await openVault(await fixture.open({ servers: [...draining, ...fresh] }), 'v');

  expect((await vault.repairHead()).members).toEqual(['d', 'e', 'f']);
  for await (const { result } of vault.repair()) expect(result.healthy).toBe(true);

  expect(await read(await fixture.openElsewhere({}, { servers: fresh.slice(1) }), 'a')).toEqual(
    content(100),
  );
});
