import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { markFolder, readFolderIdentity } from '../../../src/storage/folder/folder-marker.js';
import { folderServer } from '../../../src/storage/folder/folder-server.js';
import { containedShareBytes, containerHeader } from '../../../src/storage/share-container.js';
import {
  reusedChunks,
  newCall,
  ShareFixture,
} from '../../../src/testing/conformance/share-fixture.js';
import { eventually, intercept, newFolder, scratch, sized } from './fixture.js';

const MIB = 1024 * 1024;
const tree = (path) => fs.readdirSync(path, { recursive: true }).sort();
const words = (...values) =>
  Buffer.from(values.map((v) => v.toString(16).padStart(8, '0')).join(''), 'hex');

function everyRequest(trial) {
  const { server, storageIndex, secrets } = trial;
  return [
    () => trial.list(),
    () => trial.allocate(1),
    () => trial.probe(0),
    () => trial.append(0, 0),
    () => trial.abort(0),
    () => trial.read(0, 0, 1),
    () => server.renew(storageIndex, secrets, newCall()),
    () => server.discard(trial.share(0), 'bad', newCall()),
  ];
}

describe('the marker', () => {
  test('is made once, however many try at once, and goes where the folder goes', async () => {
    const path = join(scratch(), 'a', 'b');
    expect(await readFolderIdentity(path)).toBeUndefined();
    const identities = await Promise.all([1, 2, 3, 4].map(() => markFolder(path)));
    expect(new Set(identities).size).toBe(1);
    expect(fs.readdirSync(path)).toEqual(['waybill-id']);
    fs.renameSync(path, `${path}2`);
    fs.writeFileSync(join(`${path}2`, 'waybill-id', '.DS_Store'), '');
    expect(await markFolder(`${path}2`)).toBe(identities[0]);
    expect(await markFolder(path)).not.toBe(identities[0]);
  });

  test('is refused where it cannot go, or is in doubt', async () => {
    const { path } = await newFolder();
    const file = join(path, 'waybill-id', 'f'.repeat(32));
    fs.writeFileSync(file, '');
    await expect(markFolder(file)).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
    await expect(markFolder(path)).rejects.toThrow(/several identities/);
    expect(() => folderServer({ path, identity: '..' })).toThrow(/malformed/);
  });

  test.each([
    ['has vanished', () => undefined],
    ['is a bare mount point', (path) => fs.mkdirSync(path)],
    ['is another folder', (path) => markFolder(path)],
  ])('keeps every request out of a folder that %s', async (_, replace) => {
    const { path, server, trial } = await newFolder();
    await trial.allocate(0);
    fs.renameSync(path, `${path}-away`);
    await replace(path);
    const before = tree(dirname(path));
    for (const request of [() => server.describe(newCall()), ...everyRequest(trial)]) {
      await trial.assertFails(request(), 'transient');
    }
    expect(tree(dirname(path))).toEqual(before);
    fs.rmSync(path, { recursive: true, force: true });
    fs.renameSync(`${path}-away`, path);
    await trial.finish(0);
  });

  test('is checked again after a long write', async () => {
    const { path, trial: small } = await newFolder();
    const trial = sized(small, 2 * MIB + 5);
    await trial.allocate(0);
    async function* body() {
      yield* reusedChunks(trial.content(0).subarray(0, 2 * MIB));
      fs.renameSync(path, `${path}-away`);
      await markFolder(path);
      fs.mkdirSync(join(path, 'shares'));
      yield trial.content(0).subarray(2 * MIB);
    }
    await trial.assertFails(trial.append(0, 0, { body: body() }), 'transient');
    expect(tree(join(path, 'shares'))).toEqual([]);
  });
});

describe('the layout', () => {
  test.each([3001, MIB - 1, MIB, 2 * MIB + 1])(
    "is Tahoe's for a share of %i bytes",
    async (bytes) => {
      const { trial: small, bucket, partials } = await newFolder();
      const trial = sized(small, bytes);
      await trial.store(7);
      const expected = Buffer.concat([words(2, bytes, 0), trial.content(7)]);
      expect(fs.readFileSync(join(bucket, '7')).equals(expected)).toBe(true);
      expect(partials()).toEqual([]);
      await trial.assertStored(7);
    },
  );

  test.each([1, 2])('of version %i is read without its leases or strangers', async (version) => {
    const { trial, bucket } = await newFolder();
    fs.mkdirSync(join(bucket, '5'), { recursive: true });
    for (const stranger of ['03', '256', '3.bak', '.DS_Store']) {
      fs.writeFileSync(join(bucket, stranger), '');
    }
    const leases = Buffer.alloc(2 * 72, 9);
    fs.writeFileSync(
      join(bucket, '3'),
      Buffer.concat([words(version, 1, 2), trial.content(3), leases]),
    );
    expect(await trial.list()).toEqual([3]);
    await trial.assertStored(3);
  });

  test('is read to its end from any offset, however long the range', async () => {
    const { trial } = await newFolder();
    await trial.store(0);
    const bytes = await trial.read(0, 100, Number.MAX_SAFE_INTEGER);
    expect(trial.content(0).subarray(100).equals(bytes)).toBe(true);
  });

  test('holds shares of 4 GiB and more', () => {
    expect(Buffer.from(containerHeader(2 ** 33))).toEqual(words(2, 2 ** 32 - 1, 0));
    expect(containedShareBytes(containerHeader(2 ** 33), 2 ** 33 + 12)).toBe(2 ** 33);
  });

  test('of a damaged container is listed, and reads as a share cut short', async () => {
    const { trial, bucket } = await newFolder();
    await trial.store(0);
    const whole = fs.readFileSync(join(bucket, '0'));
    const damage = [fc.nat(whole.length - 1), fc.uint8Array({ maxLength: 12 }), fc.nat(11)];
    const property = fc.asyncProperty(...damage, async (length, garbage, at) => {
      const damaged = Buffer.from(whole);
      damaged.set(garbage.subarray(0, 12 - at), at);
      fs.writeFileSync(join(bucket, '0'), damaged.subarray(0, length));
      expect(await trial.list()).toEqual([0]);
      const bytes = await trial.read(0, 0, Number.MAX_SAFE_INTEGER);
      expect(bytes.length).toBeLessThan(trial.shareBytes);
      expect(trial.content(0).subarray(0, bytes.length).equals(bytes)).toBe(true);
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  test('grows back after its shares directory is deleted', async () => {
    const { path, trial } = await newFolder();
    await trial.store(0);
    fs.rmSync(join(path, 'shares'), { recursive: true });
    await trial.store(0);
    await trial.assertStored(0);
  });
});

describe('bad requests', () => {
  test.each(['', '../../'.repeat(8) + 'aa', 'A'.repeat(26), 'a'.repeat(26) + '\n'])(
    'with the storage index %j touch nothing',
    async (storageIndex) => {
      const { path, server } = await newFolder();
      const trial = new ShareFixture(server, 'small', storageIndex);
      for (const request of everyRequest(trial)) await trial.assertFails(request(), 'permanent');
      expect(fs.readdirSync(path)).toEqual(['waybill-id']);
    },
  );

  test('with impossible numbers or too long a body store nothing', async () => {
    const { trial } = await newFolder();
    for (const share of [-1, 1.5, 256]) await trial.assertFails(trial.allocate(share), 'permanent');
    await trial.assertFails(sized(trial, 0).allocate(0), 'permanent');
    await trial.allocate(0);
    await trial.assertFails(trial.append(0, 0, { offset: 1 }), 'permanent');
    await trial.assertFails(
      trial.append(0, 0, { body: reusedChunks(Buffer.alloc(3002)) }),
      'permanent',
    );
    expect(await trial.list()).toEqual([]);
    await trial.store(1);
    await trial.assertFails(trial.read(1, -12, 12), 'permanent');
  });
});

describe('a disk in trouble', () => {
  test('grants only the shares that fit', async () => {
    const { server, trial } = await newFolder();
    intercept((name, _, proceed) =>
      name === 'statfs' ? { blocks: 9, bavail: 2, bsize: 4096 } : proceed(),
    );
    expect(await server.describe(newCall())).toEqual({ roomBytes: 8180 });
    expect((await trial.allocate(0, 1, 2)).allocated).toEqual([0, 1]);
  });

  test('has no room if it is unwritable, and still tells of its shares', async () => {
    const { path, identity, trial } = await newFolder();
    await trial.store(0);
    fs.chmodSync(dirname(path), 0o755);
    fs.chmodSync(path, 0o555);
    const child = join(import.meta.dirname, 'child.js');
    const answer = execFileSync(process.execPath, [
      child,
      'unprivileged',
      path,
      identity,
      trial.storageIndex,
    ]);
    fs.chmodSync(path, 0o755);
    expect(JSON.parse(answer)).toEqual({ roomBytes: 0, alreadyHave: [0], allocated: [] });
  });

  test.each([
    ['write', 'ENOSPC', 'full'],
    ['fdatasync', 'EDQUOT', 'full'],
    ['mkdir', 'ENOSPC', 'full'],
    ['open', 'EROFS', 'permanent'],
    ['rename', 'EACCES', 'permanent'],
    ['fdatasync', 'EIO', 'transient'],
    ['fsync', 'EIO', 'transient'],
  ])('fails %s with %s as %s, shows no share, and can go on', async (call, code, fault) => {
    const { trial } = await newFolder('large');
    await trial.begin(0, 2);
    const restore = intercept((name, _, proceed) =>
      name === call ? Promise.reject(Object.assign(new Error(code), { code })) : proceed(),
    );
    await trial.assertFails(trial.append(0, 2), fault);
    restore();
    expect(await trial.list()).toEqual([]);
    await trial.finish(0);
  });

  test('keeps two threads at most when it hangs, and lets its callers go', async () => {
    const { server, trial } = await newFolder();
    let wake;
    const mount = new Promise((resolve) => (wake = resolve));
    let stuck = 0;
    intercept((name, _, proceed) =>
      name === 'readdir' ? (stuck++, mount.then(proceed)) : proceed(),
    );
    const callers = Array.from({ length: 256 }, () => new AbortController());
    const lists = callers.map((caller) => server.list(trial.storageIndex, caller));
    await eventually(() => stuck).toBe(2);
    for (const caller of callers) caller.abort();
    await Promise.all(lists.map((list) => trial.assertFails(list, 'transient')));
    await expect(trial.list()).rejects.toThrow(/has hung/);
    wake();
    await server.close();
  });
});

test('few files are open at once, and none after close', async () => {
  const { server, trial } = await newFolder();
  const descriptors = fs.readdirSync('/dev/fd');
  const writing = new Set();
  let most = 0;
  intercept(async (name, [descriptor, flags], proceed) => {
    const result = await proceed();
    if (name === 'open' && ['wx', 'r+'].includes(flags)) writing.add(result);
    if (name === 'close') writing.delete(descriptor);
    most = Math.max(most, writing.size);
    return result;
  });
  await Promise.all(Array.from({ length: 64 }, (_, share) => trial.store(share)));
  expect(writing.size).toBe(0);
  expect(most).toBeLessThanOrEqual(16);

  const large = sized(trial, 2 * MIB);
  await large.allocate(99);
  async function* stalled() {
    yield large.content(99).subarray(0, MIB + 1);
    await new Promise(() => undefined);
  }
  const write = trial.assertFails(large.append(99, 0, { body: stalled() }), 'transient');
  await eventually(() => writing.size).toBe(1);
  await server.close();
  expect(fs.readdirSync('/dev/fd')).toEqual(descriptors);
  await write;
  await expect(trial.list()).rejects.toThrow(/closed/);
});
