import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { doBatch } from '../../../src/storage/folder/chore-batch.js';
import { addressOf } from '../../../src/storage/folder/folder-marker.js';
import { newFolder } from './fixture.js';

afterEach(() => vi.restoreAllMocks());

const BUCKETS = ['aa/aa1', 'aa/aa2', 'bb/bb1', 'bb/bb2'].map((name) => `shares/${name}`);
const stores = (share) =>
  BUCKETS.map((bucket, index) => ({
    kind: 'store',
    key: `key${index}`,
    path: `${bucket}/${share}`,
    container: Buffer.from(bucket),
  }));

/** Calls `before(name, path, otherPath)` ahead of each blocking call that changes or syncs. */
function watch(before) {
  const paths = new Map();
  for (const name of ['open', 'write', 'mkdir', 'rename', 'fsync', 'fdatasync']) {
    const real = fs[`${name}Sync`];
    vi.spyOn(fs, `${name}Sync`).mockImplementation((target, ...rest) => {
      before(name, paths.get(target) ?? target, rest[0]);
      const result = real(target, ...rest);
      if (name === 'open') paths.set(result, join(target));
      return result;
    });
  }
}

test('a batch renames and confirms nothing before all that leads to it is synced', async () => {
  const { path, identity } = await newFolder();
  let unsynced = [];
  let [renames, sharesSyncs] = [0, 0];
  watch((name, target, to) => {
    if (name === 'write') unsynced.push({ syncOf: target, of: target });
    if (name === 'mkdir' && !fs.existsSync(target)) {
      unsynced.push({ syncOf: dirname(target), of: target });
    }
    if (name.endsWith('sync')) unsynced = unsynced.filter(({ syncOf }) => syncOf !== target);
    if (name === 'fsync' && target === join(path, 'shares')) sharesSyncs++;
    if (name !== 'rename') return;
    renames++;
    expect(unsynced.filter(({ of }) => of === target || to.startsWith(`${of}/`))).toEqual([]);
    unsynced.push({ syncOf: dirname(to), of: to });
  });
  for (const share of [0, 1]) {
    const outcomes = doBatch({ address: addressOf(path, identity), chores: stores(share) });
    expect(outcomes).toEqual(BUCKETS.map(() => ({ result: 'complete' })));
    expect(unsynced).toEqual([]);
  }
  expect([renames, sharesSyncs]).toEqual([8, 1]);
  for (const bucket of BUCKETS)
    expect(fs.readFileSync(join(path, bucket, '1'), 'utf8')).toBe(bucket);
});

test('a sync that fails once fails all who share it, and no others', async () => {
  const { path, identity } = await newFolder();
  const address = addressOf(path, identity);
  const descriptors = fs.readdirSync('/dev/fd');
  let failures = 1;
  watch((name, target) => {
    if (name === 'fsync' && target === join(path, 'shares/aa') && failures-- > 0) {
      throw Object.assign(new Error('No room'), { code: 'ENOSPC' });
    }
  });
  const outcomes = doBatch({ address, chores: stores(0) });
  expect(outcomes.map(({ fault, result }) => fault ?? result)).toEqual([
    'full',
    'full',
    'complete',
    'complete',
  ]);
  const lists = BUCKETS.map((bucket) => ({ kind: 'list', bucket }));
  expect(doBatch({ address, chores: lists }).map(({ result }) => result)).toEqual([
    [],
    [],
    [0],
    [0],
  ]);
  expect(fs.readdirSync('/dev/fd')).toEqual(descriptors);
});

test('a batch for a bare mount point writes nothing', async () => {
  const { path, identity } = await newFolder();
  fs.rmSync(join(path, 'waybill-id'), { recursive: true });
  const offline = { fault: 'transient', message: expect.stringContaining('offline') };
  const outcomes = doBatch({ address: addressOf(path, identity), chores: stores(0) });
  expect(outcomes).toEqual(BUCKETS.map(() => offline));
  expect(fs.readdirSync(path)).toEqual([]);
});
