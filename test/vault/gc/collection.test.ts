import { expect, onTestFinished, test, vi } from 'vitest';
import { getTree } from '../../../src/tree/index.js';
import { openVault } from '../../../src/vault/index.js';
import { collect, rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { read, vaultFixture } from '../vault-fixture.js';

const NOW = { graceMs: 0 };
const LARGE = content(4 * 2 ** 20 + 1);
const storedBytes = ({ memories }) =>
  memories
    .flatMap((memory) => memory.holdings().map((share) => memory.bytesOf(share).length))
    .reduce((a, b) => a + b, 0);

test('equal content is one file, which goes with its last name and spares a copy outside', async () => {
  const fixture = await vaultFixture();
  const { vault, waybill } = fixture;
  const outside = await (await waybill.put({ bytes: LARGE })).result;
  const outsideBytes = storedBytes(fixture);
  await vault.put('a', { bytes: LARGE });
  expect(await vault.put('b', { bytes: LARGE })).toMatchObject({ bytesSent: 0 });
  await vault.put('b', { bytes: LARGE });
  expect(await vault.status()).toMatchObject({ deletedBytes: 0 });
  await vault.delete('a');
  expect(await vault.gc(NOW)).toMatchObject({ freedBytes: 0, pendingBytes: 0 });
  await vault.delete('b');

  expect(await vault.gc({ ...NOW, dryRun: true })).toMatchObject({ freedBytes: outsideBytes });
  expect(fixture.shareCount()).toBe(6);
  expect(await vault.gc(NOW)).toMatchObject({ freedBytes: outsideBytes, files: 1 });

  expect(fixture.shareCount()).toBe(3);
  expect(fixture.recordsOn(0).size).toBe(1);
  expect(await collect(waybill.health.checkAll({ verify: true }))).toMatchObject([
    { storageIndex: outside.storageIndex, result: { healthy: true } },
  ]);
  const aboutFiles = (await collect(vault.log())).filter(({ storageIndex }) => storageIndex);
  expect(aboutFiles.map(({ type }) => type).sort()).toEqual([
    'condemn',
    ...Array(3).fill('delete'),
    ...Array(3).fill('deleted'),
  ]);
});

test('the grace period runs from the loss of the name, not from the first gc', async () => {
  const fixture = await vaultFixture();
  const { vault } = fixture;
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const pass = (hours) => vi.setSystemTime(Date.now() + hours * 3_600_000);
  await vault.put('a', { bytes: content(1000, 1) });
  const bytes = storedBytes(fixture);
  pass(100);
  await vault.put('a', { bytes: content(5) });
  pass(23);
  expect(await vault.gc()).toMatchObject({ freedBytes: 0, pendingBytes: bytes });
  expect(await vault.status()).toMatchObject({ objects: 1, bytes: 5, deletedBytes: 1000 });
  pass(2);
  expect(await vault.gc()).toMatchObject({ freedBytes: bytes, pendingBytes: 0 });
  expect(await read(vault, 'a')).toEqual(content(5));
});

test('what lies on a server that is away goes in a later collection', async () => {
  const fixture = await vaultFixture();
  const { vault, memories } = fixture;
  await vault.put('a', { bytes: content(1000) });
  await vault.delete('a');
  const refusing = vi.spyOn(memories[2], 'list').mockRejectedValue(new Error('away'));
  const first = await vault.gc(NOW);
  expect(first.missedServers).toEqual(['c']);
  expect(first.pendingBytes > 0).toBe(true);
  expect(fixture.shareCount()).toBe(1);
  refusing.mockRestore();

  expect(await vault.gc(NOW)).toMatchObject({ freedBytes: first.freedBytes / 2, pendingBytes: 0 });
  expect(fixture.shareCount()).toBe(0);
});

test('a share that is written just after its file was collected goes a week later', async () => {
  const fixture = await vaultFixture();
  const { vault, memories } = fixture;
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  await vault.put('a', { bytes: content(1000) });
  const [share] = memories[0].holdings();
  const bytes = memories[0].bytesOf(share);
  await vault.delete('a');
  await vault.gc(NOW);
  memories[0].plant(share, bytes);
  vi.setSystemTime(Date.now() + 8 * 24 * 3_600_000);

  const refusing = vi.spyOn(memories[0], 'list').mockRejectedValue(new Error('away'));
  expect(await vault.gc()).toMatchObject({ freedBytes: 0, missedServers: ['a'] });
  refusing.mockRestore();
  expect(await vault.gc()).toMatchObject({ freedBytes: bytes.length, files: 1 });

  memories[0].requests.length = 0;
  await vault.gc();
  expect(fixture.shareCount()).toBe(0);
  expect(memories[0].requests).toEqual([]);
});

test('a check does not call a file lost that is collected meanwhile', async () => {
  const fixture = await vaultFixture();
  const { vault, memories } = fixture;
  await vault.put('a', { bytes: content(1000) });
  const checker = await fixture.openElsewhere();
  let overtaking;
  for (const memory of memories) {
    const list = memory.list.bind(memory);
    memory.list = async (...request) => {
      memory.list = list;
      await (overtaking ??= vault.delete('a').then(() => vault.gc(NOW)));
      return list(...request);
    };
  }

  expect(await collect(checker.check())).toEqual([]);
  expect((await overtaking).files).toBe(1);
  expect((await checker.status()).lastCheck).toMatchObject({ healthy: true });
});

test('a server that cannot delete has its shares released, and not freed', async () => {
  const fixture = await vaultFixture({ discardRemoves: false });
  const { vault, waybill } = fixture;
  await vault.put('a', { bytes: content(1000) });
  await vault.delete('a');
  expect(await vault.gc(NOW)).toMatchObject({ freedBytes: 0, releasedBytes: storedBytes(fixture) });
  expect(await collect(waybill.health.renewAll())).toEqual([]);
  expect(fixture.memories.flatMap(({ corruptionReports }) => corruptionReports)).toEqual([]);
});

test('nothing is deleted while a tree cannot be read', async () => {
  const fixture = await vaultFixture();
  const { vault, waybill, memories } = fixture;
  fixture.write('in/file', content(500));
  const { id } = await vault.putTree('tree', fixture.at('in'));
  await vault.put('old', { bytes: content(1000) });
  await vault.delete('old');
  const { storageIndex } = await waybill.status(id);
  for (const memory of memories) {
    for (const share of [0, 1, 2]) memory.delete({ storageIndex, share });
  }
  const reopened = await openVault(await fixture.open(), 'v');

  expect((await rejection(reopened.gc(NOW), 'UNRECOVERABLE')).message).toMatch(
    /Nothing was deleted, because "tree"/,
  );

  expect(fixture.shareCount()).toBe(6);
  expect((await collect(reopened.check()))[0]).toMatchObject({ storageIndex, lostNames: ['tree'] });
});

test('a collection starts again if another takes a tree that it is reading', async () => {
  const fixture = await vaultFixture();
  const { vault, memories } = fixture;
  fixture.write('in/file', content(500));
  await vault.putTree('tree', fixture.at('in'));
  const second = await openVault(await fixture.open(), 'v');
  let overtaking;
  for (const memory of memories) {
    const read = memory.read.bind(memory);
    memory.read = async (...request) => {
      await (overtaking ??= vault.delete('tree').then(() => vault.gc(NOW)));
      return read(...request);
    };
  }

  expect(await second.gc(NOW)).toMatchObject({ freedBytes: 0, pendingBytes: 0 });
  expect((await overtaking).freedBytes).toBeGreaterThan(0);
});

test('a tree is stored again after its packs were collected, whatever its cache says', async () => {
  const fixture = await vaultFixture({ discardRemoves: false });
  const { vault, waybill } = fixture;
  fixture.write('in/file', content(500));
  const first = await vault.putTree('tree', fixture.at('in'));
  await vault.delete('tree');
  await vault.gc(NOW);

  const second = await vault.putTree('tree', fixture.at('in'));

  expect(second.unchangedFiles).toBe(0);
  expect(second.cap === first.cap).toBe(false);
  expect(await getTree(waybill, second.cap, fixture.at('out'))).toMatchObject({
    files: 1,
    skipped: [],
  });
});

test('a put that is under way is spared, and one that was given up is collected', async () => {
  const fixture = await vaultFixture();
  const { vault, waybill } = fixture;
  const stop = new AbortController();
  const hung = new Promise((resolve) => {
    fixture.fault = ({ method, isRecord, share }) =>
      method === 'append' && !isRecord && share === 2 ? (resolve(), { type: 'hang' }) : undefined;
  });
  const putting = vault.put('a', { bytes: LARGE }, { signal: stop.signal });
  await hung;
  expect((await vault.gc(NOW)).pendingBytes).toBeGreaterThan(LARGE.length);
  stop.abort();
  await rejection(putting, 'PAUSED');

  await vault.gc(NOW);

  expect(fixture.shareCount()).toBe(0);
  expect(fixture.reservations).toEqual([]);
  expect(await waybill.counts()).toEqual({ cancel: 1 });
});

test("another home's journal learns the vault's files, and forgets the deleted ones", async () => {
  const fixture = await vaultFixture();
  const waybill = await fixture.open({ journal: fixture.at('other.sqlite') });
  const other = await openVault(waybill, 'v', { key: fixture.key });
  const labels = async () =>
    (await collect(waybill.health.checkAll())).map(({ label }) => label).sort();
  for (const [seed, name] of ['a', 'b'].entries()) {
    await fixture.vault.put(name, { bytes: content(100, seed) });
  }
  await other.updateJournal();
  expect(await labels()).toEqual(['v:a', 'v:b']);
  await fixture.vault.delete('a');
  await other.updateJournal();
  expect(await labels()).toEqual(['v:b']);
});
