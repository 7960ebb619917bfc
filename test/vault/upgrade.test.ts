import { readFileSync, renameSync, rmSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runtimeOf } from '../../src/runtime/runtime.js';
import { openWaybill } from '../../src/index.js';
import { withFaults } from '../../src/testing/index.js';
import { openVault } from '../../src/vault/index.js';
import { IS_SOAK } from '../support/soak.js';
import { DISKS, format1Home, FROZEN_NAMES } from './format-1.js';
import { namesIn, putText } from './vault-fixture.js';

async function listed({ run }, ...flags) {
  const { code, records, stderr } = await run(['ls', '-r', '--json', 'v:', ...flags]);
  expect(code, stderr).toBe(0);
  return records.map(({ name }) => name);
}

/** What one disk and the key give. */
async function listedFrom({ path, key }, disk) {
  const journal = path(`alone-${disk}.sqlite`);
  const waybill = await openWaybill({ journal, servers: [path(disk)] });
  const names = await namesIn(await openVault(waybill, 'v', { key, onIncomplete: () => {} }));
  await waybill.close();
  return names;
}

test('reading changes no server, and moves the key from the journal to private/', async () => {
  const fixture = await format1Home();
  const { home, readRecords, record, key, run } = fixture;

  expect(await listed(fixture)).toEqual(FROZEN_NAMES);
  expect(await listed(fixture, '--at', '2020-01-01')).toEqual([]);
  const { records, code } = await run(['check', 'v:', '--json']);

  expect(code).toBe(4);
  expect(records[0].problems).toMatchObject([
    { message: expect.stringContaining('whole catalogue') },
  ]);
  expect(readRecords('a')).toEqual([record]);
  expect(readFileSync(`${home}/private/vaults.json`, 'utf8')).toContain(key);
  expect(statSync(`${home}/private/vaults.json`).mode & 0o077).toBe(0);
  for (const file of ['', '-wal', '-shm']) rmSync(`${home}/journal.sqlite${file}`, { force: true });
  expect((await run(['undelete', 'v:numbers/7'])).code).toBe(0);
});

test('the first change upgrades the vault, wherever its process is killed', async () => {
  for (let killAt = 1; ; killAt += IS_SOAK ? 1 : 9) {
    const fixture = await format1Home();
    const plain = await openWaybill({ home: fixture.home });
    let requests = 0;
    let onKilled;
    const killed = new Promise((resolve) => (onKilled = resolve));
    const hangIfKilled = () => {
      requests++;
      if (requests < killAt) return undefined;
      onKilled(true);
      return { type: 'hang' };
    };
    const servers = runtimeOf(plain).settings.servers.map(({ id, storage }) => ({
      id,
      storage: withFaults(storage, hangIfKilled),
    }));
    const waybill = await openWaybill({ home: fixture.home, servers });
    const putting = putText(await openVault(waybill, 'v'), 'packed');
    const wasKilled = await Promise.race([killed, putting.then(() => false)]);
    await waybill.close();
    await plain.close();

    expect(await listed(fixture), `killed at ${killAt}`).toEqual(FROZEN_NAMES);
    if (wasKilled) {
      expect((await fixture.run(['repair', '--all'])).code, `killed at ${killAt}`).toBe(0);
    }
    expect(fixture.readRecords('c')).toMatchObject([{ format: 2 }]);
    if (wasKilled) continue;
    for (const disk of DISKS) expect(await listedFrom(fixture, disk)).toEqual(FROZEN_NAMES);
    expect(killAt).toBeGreaterThan(40);
    return;
  }
}, 300_000);

test('a vault that was locked by its own records opens, and a repair clears them', async () => {
  const fixture = await format1Home();
  const { record, writeRecord, readRecords, run } = fixture;
  for (const disk of DISKS) {
    for (let number = 1; number <= 1030; number++) {
      writeRecord(disk, number, {
        format: 1,
        ballot: [record.ballot[0] + number, 'x'],
        head: null,
      });
    }
  }

  expect(await listed(fixture)).toEqual(FROZEN_NAMES);
  expect((await run(['repair', 'v:'])).code).toBe(0);

  for (const disk of DISKS) expect(readRecords(disk)).toHaveLength(1);
});

test('a forced head of format 1 does not beat the good ones, though its catalogue is gone', async () => {
  const fixture = await format1Home();
  const { record, clearRecords, writeRecord, run } = fixture;
  const { ballot, head } = record;
  const [segment] = head.segments;
  const cap = segment.cap.replace(/(?<=URI:CHK:)\w{25}/, 'a'.repeat(25));
  const forced = {
    ...head,
    writer: 'drill',
    segments: [{ ...segment, cap }],
    tail: [],
    commits: head.commits.slice(0, -1),
  };
  clearRecords('c');
  writeRecord('c', 1, { format: 1, ballot: [ballot[0] + 1_000_000_000, 'x'], head: forced });

  expect((await run(['repair', '--all'])).stderr).toContain('"waybill vault salvage v"');
  expect((await run(['vault', 'salvage', 'v', '--json'])).records).toMatchObject([
    { keptNames: FROZEN_NAMES, lostNames: [] },
  ]);

  expect((await run(['repair', '--all'])).code).toBe(0);
  expect(await listed(fixture)).toEqual(FROZEN_NAMES);
});

test('recover takes its places as they are, and finds its share settings', async () => {
  const { path, key, run } = await format1Home();
  renameSync(path('b'), path('moved'));
  const home = ['--home', path('new')];

  const { stderr } = await run([
    ...home,
    'vault',
    'recover',
    'v',
    path('a'),
    path('moved'),
    '--key',
    key,
  ]);

  expect(stderr).toContain('format 1');
  expect(readFileSync(path('new/config.yaml'), 'utf8')).toMatch(/needed: 2\s+happy: 3\s+total: 3/);
  expect((await run([...home, 'get', 'v:packed', '-'])).stdout).toBe('packed '.repeat(20));
});
