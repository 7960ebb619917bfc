// The notes are as 0.2.0 wrote them.
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { MIGRATIONS } from '../../migrations/index.js';
import { migrate } from '../../src/journal/migrate.js';
import { explainTreeRun, listTreeRuns } from '../../src/tree/index.js';
import { openVault } from '../../src/vault/index.js';
import { parseRecoveryKey } from '../../src/vault/keys/recovery-key.js';
import { collect } from '../support/real-time-fixture.js';
import { vaultFixture } from '../vault/vault-fixture.js';

const START = 1_798_136_802_513;
const TREE = {
  label: '/photos',
  directory: '/photos',
  storedAs: null,
  process: '366e85.d430aa.8a59e2.9500.1730164',
  state: 'succeed',
  cap: 'URI:DIR2-CHK:sjx2gasylysucwymcbjk4fnnsy:vkrbzr6euzzrnyf3ujtdunikoqo4ctx5hcdfxo5ud7dejwn2qwba:2:3:247',
  happiness: 3,
  fullHappiness: 3,
  error: null,
  files: 1,
  directories: 1,
  symlinks: 0,
  bytes: 5000,
  skippedCount: 0,
  unchangedFiles: 0,
  bytesSent: 11166,
  skipped: [],
  changedWhileRead: [],
  goneEmpty: [],
  missedServers: [],
  unrenewed: [],
  troubledUploads: [],
  troubledCount: 0,
  rootUpload: null,
  afterUpload: 0,
  treeId: 'UUdkI8fsHVDcOJEa97AXYU-D',
};
const TREES = {
  failed: { state: 'pause', cap: null, error: { code: 'PAUSED', message: 'Too few servers.' } },
  interrupted: { state: 'pause', cap: null, error: { code: 'ABORTED', message: 'Stopped.' } },
  degraded: { storedAs: 'v:photos', happiness: 2, missedServers: ['c'] },
  ok: {},
};
const LOG = [
  { time: START, type: 'head', message: 'Version 9 in round 4: accepted. c: stored' },
  {
    time: START + 1,
    type: 'delete',
    storageIndex: 'jxuqpse72cuyjpftpaatw7bgmm',
    server: 'c',
    message: 'gc asks to delete share 1.',
  },
];

function writeVersion2(path, vaultId) {
  const db = new Database(path);
  migrate(db, MIGRATIONS.slice(0, 2));
  const insert = db.prepare('insert into notes values (?, ?, ?)');
  for (const [index, [id, fields]] of Object.entries(TREES).entries()) {
    const createdAt = START + 1000 * index;
    const record = { id, ...TREE, ...fields, createdAt, updatedAt: createdAt + 500 };
    insert.run('caller/waybill/tree-runs', `${8.64e15 - createdAt} ${id}`, JSON.stringify(record));
  }
  insert.run('caller/waybill/tree-runs', 'damaged', '{"id":');
  insert.run('caller/waybill/tree-runs', 'foreign', '7');
  for (const entry of LOG) {
    insert.run(`caller/waybill/vault/${vaultId}/log`, `00${entry.time}`, JSON.stringify(entry));
  }
  db.close();
}

test("a journal of 0.2.0 keeps its trees, with their caps, and its vaults' logs", async () => {
  const fixture = await vaultFixture();
  const journal = fixture.at('old.sqlite');
  writeVersion2(journal, parseRecoveryKey(fixture.key).id);
  const waybill = await fixture.open({ journal });

  const runs = await collect(waybill.runs.list());
  expect(runs.map(({ outcome }) => outcome)).toEqual(Object.keys(TREES));
  expect(runs.map(({ id }) => id)).toEqual(Object.keys(TREES));
  expect(runs.map(({ settledBy }) => settledBy)).toEqual(['ok', 'ok', null, null]);
  const [newest] = await collect(listTreeRuns(waybill));
  expect(newest).toMatchObject({ id: 'ok', cap: TREE.cap, bytes: 5000, running: false });
  expect(await explainTreeRun(waybill, 'degraded')).toMatchObject({ verdict: 'degraded' });
  const vault = await openVault(waybill, 'v', { key: fixture.key });
  expect(await collect(vault.log())).toEqual(LOG);
});
