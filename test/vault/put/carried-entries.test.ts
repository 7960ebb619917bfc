// A tree that replaces another keeps the earlier copy of whatever it cannot read.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { patchFsPromises } from '../../support/patch-fs.js';
import { explainTreeRun, getTree, walkTree } from '../../../src/tree/index.js';
import { openVault } from '../../../src/vault/index.js';
import { collect, rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { IS_ROOT, MIB, TreeFixture } from '../../tree/tree-fixture.js';
import { vaultFixture } from '../vault-fixture.js';

const NOW = { graceMs: 0 };
const PHOTO = Buffer.from(content(3000));
const disk = { mounted: '', failing: '', goodBytes: 0 };

// Mounting needs privileges, and a bad sector needs a bad disk.
patchFsPromises((real) => {
  const readFile = async (path, ...rest) =>
    path === '/proc/self/mountinfo'
      ? `36 25 8:1 / ${disk.mounted} rw - ext4 /dev/sdb1 rw\n`
      : real.readFile(path, ...rest);
  const open = async (path, ...rest) => {
    const file = await real.open(path, ...rest);
    if (String(path) !== disk.failing) return file;
    const read = file.read.bind(file);
    const error = Object.assign(new Error('EIO: i/o error, read'), { code: 'EIO' });
    file.read = async (...request) => {
      if (disk.goodBytes <= 0) throw error;
      const result = await read(...request);
      disk.goodBytes -= result.bytesRead;
      return result;
    };
    return file;
  };
  return { readFile, open };
});

/** A vault whose name `tree` has the directory `in`. */
async function storedTree(prepare = (fixture) => fixture) {
  const fixture = await vaultFixture();
  fixture.write('in/notes', content(500));
  fixture.write('in/album/2019/photo', PHOTO);
  fixture.write('in/album/2019/scratch.tmp', content(700));
  fs.symlinkSync('2019/photo', fixture.at('in/album/best'));
  // This also makes an ordinary user the owner of the first tree's entries.
  const asUser = (work) => TreeFixture.prototype.asOrdinaryUser.call(fixture, work);
  const put = (options = {}, vault = fixture.vault) =>
    asUser(() => vault.putTree('tree', fixture.at('in'), options));
  const chmod = (path, mode) => fs.chmodSync(fixture.at(path), mode);
  const entriesOf = async ({ cap }) => {
    const entries = await collect(walkTree(fixture.waybill, cap));
    return Object.fromEntries(entries.map((entry) => [entry.path, entry]));
  };
  const restoredPhoto = async ({ cap }) => {
    const restored = await getTree(await fixture.open(), cap, fixture.at('out'));
    expect(restored.skipped).toEqual([]);
    return fs.readFileSync(fixture.at('out/album/2019/photo'));
  };
  prepare(fixture);
  const first = await put();
  return { fixture, first, put, chmod, entriesOf, restoredPhoto };
}

test.each([
  { failing: 'open', path: 'album/2019/photo', mode: 0, skipped: ['album/2019/photo'] },
  { failing: 'a listing', path: 'album', mode: 0, skipped: ['album'] },
  { failing: 'lstat', path: 'album', mode: 0o400, skipped: ['album/2019', 'album/best'] },
])('when $failing fails, the earlier copy outlasts runs and collections', async (fault) => {
  const { fixture, first, put, chmod, entriesOf, restoredPhoto } = await storedTree();
  const before = await entriesOf(first);
  chmod(`in/${fault.path}`, fault.mode);

  let result;
  for (const night of [1, 2]) {
    fixture.write('in/notes', Buffer.alloc(500, night));
    result = await put();
    await fixture.vault.gc(NOW);
  }

  expect(result).toMatchObject({
    skipped: fault.skipped.map((path) => ({ path, code: 'SOURCE_UNREADABLE', carried: true })),
    carriedCount: fault.skipped.length,
    files: 3,
    directories: 3,
    symlinks: 1,
    bytes: first.bytes,
  });
  const after = await entriesOf(result);
  for (const path of fault.skipped) expect(after[path]).toEqual(before[path]);
  expect(await restoredPhoto(result)).toEqual(PHOTO);
  const { run, cause } = await explainTreeRun(fixture.waybill, result.runId);
  expect(run.skipped).toEqual(result.skipped);
  expect(cause).toMatch(/^The tree keeps the earlier copy/);
});

// An upload reads its file once for the key, and again to send it.
test.each([1, 2])('a large file that fails in read %i keeps its earlier copy', async (pass) => {
  const { fixture, put, restoredPhoto } = await storedTree();
  disk.failing = fixture.write('in/album/2019/photo', Buffer.alloc(5 * MIB));
  disk.goodBytes = (pass - 0.5) * 5 * MIB;

  const result = await put();

  expect(result.skipped).toMatchObject([{ path: 'album/2019/photo', carried: true }]);
  expect(await restoredPhoto(result)).toEqual(PHOTO);
});

test('a file that is readable again is stored anew', async () => {
  const { fixture, put, chmod, restoredPhoto } = await storedTree();
  const edited = Buffer.alloc(3000, 7);
  fixture.write('in/album/2019/photo', edited);
  chmod('in/album', 0);
  await put();
  chmod('in/album', 0o755);

  const result = await put();

  expect(result).toMatchObject({ skipped: [], carriedCount: 0 });
  expect(await restoredPhoto(result)).toEqual(edited);
});

test('a new home finds the earlier copy in the vault', async () => {
  const { fixture, put, chmod, restoredPhoto } = await storedTree();
  const elsewhere = await fixture.openElsewhere({ takeOver: true });
  chmod('in/album', 0);

  expect(await restoredPhoto(await put({}, elsewhere))).toEqual(PHOTO);
});

test('what is deleted, excluded or new is not carried', async () => {
  const { fixture, put, chmod, entriesOf, restoredPhoto } = await storedTree();
  fs.rmSync(fixture.at('in/notes'));
  fixture.write('in/new', 'unread');
  chmod('in/new', 0);
  chmod('in/album', 0);

  const result = await put({ exclude: ['*.tmp'] });
  await fixture.vault.gc(NOW);

  const paths = Object.keys(await entriesOf(result));
  expect(paths).toEqual(['.', 'album', 'album/2019', 'album/2019/photo', 'album/best']);
  expect(result).toMatchObject({ skippedCount: 2, carriedCount: 1, directories: 3, bytes: 3000 });
  expect(result.skipped.find(({ path }) => path === 'new')).not.toHaveProperty('carried');
  expect(await restoredPhoto(result)).toEqual(PHOTO);
});

test('a pattern for directories applies to one whose type cannot be seen', async () => {
  const { put, chmod, entriesOf } = await storedTree();
  chmod('in/album', 0o400);

  const result = await put({ exclude: ['2019/'] });

  expect(Object.keys(await entriesOf(result))).toEqual(['.', 'album', 'album/best', 'notes']);
});

test.runIf(IS_ROOT)('a carried file keeps the owner that it had from its directory', async () => {
  const { fixture, entriesOf } = await storedTree();
  fs.rmSync(fixture.at('in/notes'));
  execFileSync('mkfifo', [fixture.at('in/notes')]);
  fs.chownSync(fixture.at('in'), 1234, 1234);

  const result = await fixture.vault.putTree('tree', fixture.at('in'));

  expect((await entriesOf(result)).notes).toMatchObject({ type: 'file', owner: { uid: 65534 } });
});

test('a previous tree that cannot be read fails only a put that needs it', async () => {
  const { fixture, first, put, chmod } = await storedTree();
  const { storageIndex } = await fixture.waybill.status(first.id);
  fixture.fault = (request) =>
    request.method === 'read' && request.storageIndex === storageIndex
      ? { type: 'fail', fault: 'permanent' }
      : undefined;
  chmod('in/album', 0);

  const error = await rejection(put(), 'UNRECOVERABLE');

  expect(error.message).toMatch(/^The name keeps its present tree/);
  expect(await collect(fixture.vault.list())).toMatchObject([{ cap: first.cap }]);
  chmod('in/album', 0o755);
  fixture.write('in/notes', 'edited');
  expect((await put()).skipped).toEqual([]);
});

test('a put does not name a tree whose carried files were collected meanwhile', async () => {
  const { fixture, put, chmod, entriesOf } = await storedTree();
  const second = await openVault(await fixture.open(), 'v');
  fs.rmSync(fixture.at('in/notes'));
  chmod('in/album', 0);
  // The new root is written after its entries have been carried, and before it is named.
  let isCarried = false;
  let collecting;
  for (const memory of fixture.memories) {
    const append = memory.append.bind(memory);
    memory.append = async (...request) => {
      if (isCarried) await (collecting ??= second.delete('tree').then(() => second.gc(NOW)));
      return append(...request);
    };
  }
  fixture.write('in/tiny', 'in its cap');

  const result = await put({ onSkip: () => (isCarried = true) });

  expect(collecting).toBeDefined();
  expect(result.carriedCount).toBe(0);
  expect(Object.keys(await entriesOf(result))).toEqual(['.', 'tiny']);
});

test('a mount point without its disk keeps its earlier copy, until it may be empty', async () => {
  const { fixture, put, restoredPhoto } = await storedTree(
    (made) => (disk.mounted = made.at('in/album')),
  );
  disk.mounted = '';
  fs.rmSync(fixture.at('in/album'), { recursive: true });
  fs.mkdirSync(fixture.at('in/album'));

  await put();
  const result = await put();
  await fixture.vault.gc(NOW);

  expect(result).toMatchObject({ goneEmpty: ['album'], carriedMounts: ['album'], skipped: [] });
  expect(await restoredPhoto(result)).toEqual(PHOTO);
  expect(await put({ allowEmpty: true })).toMatchObject({ carriedMounts: [], files: 1 });
});
