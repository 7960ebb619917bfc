// Servers other than OpenSSH on Linux, and failing disks, are imitated by quirky-server.js.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { addServer } from '../../../src/index.js';
import { newCall } from '../../../src/testing/conformance/share-fixture.js';
import { NO_EXTENSIONS } from '../../support/sshd.js';
import { eventually, MIB, remoteFolder, scratch, sshdForTest, withWrites } from './fixture.js';

async function quirkyFolder(initial = {}) {
  const at = scratch();
  const set = (quirks) => {
    fs.writeFileSync(at('next'), JSON.stringify(quirks));
    fs.renameSync(at('next'), at('quirks'));
  };
  set(initial);
  const filter = join(import.meta.dirname, 'quirky-server.js');
  const sshd = await sshdForTest({ subsystem: `${process.execPath} ${filter} ${at('quirks')}` });
  const add = () => addServer(at('home'), sshd.url(at('new')), { sshConfig: sshd.sshConfig });
  return { ...(await remoteFolder(sshd)), at, set, add };
}

test('a file is synced before each rename, and its directories before the share is confirmed', async () => {
  const { trial, path, at, set } = await quirkyFolder();
  set({ trace: at('trace') });
  for (const step of [-1, 0, 1, 2]) await (step < 0 ? trial.allocate(0) : trial.append(0, step));
  const lines = fs
    .readFileSync(at('trace'), 'utf8')
    .replaceAll(path, '')
    .replace(/ by \d+/g, '')
    .split('\n');
  const onFile = lines.filter((line) => /^(write|fsync|rename) \/shares\/incoming\//.test(line));
  expect(onFile.map((line) => line[0]).join('')).toMatch(/^(w+fr){3}$/);
  const published = lines.findLastIndex((line) => line.startsWith('rename'));
  const prefix = `/shares/${trial.storageIndex.slice(0, 2)}`;
  expect(lines.slice(0, published)).toEqual(
    expect.arrayContaining(['fsync ', 'fsync /shares', `fsync ${prefix}`]),
  );
  expect(lines.slice(published)).toContain(`fsync ${prefix}/${trial.storageIndex}`);
});

test('long writes are shared with a second connection, and each syncs its own pieces', async () => {
  const { trial, at, set } = await quirkyFolder();
  set({ trace: at('trace') });
  const syncers = () =>
    new Set(fs.readFileSync(at('trace'), 'utf8').match(/(?<=^fsync .*incoming\/.* by )\d+$/gm));
  withWrites(trial, 3, 2.5 * MIB);
  let share = 0;
  // The second connection is used from the first write after it has logged in.
  do await trial.store(share++);
  while (syncers().size < 2 && share < 50);
  expect(syncers().size).toBe(2);
  await trial.assertStored(share - 1);
});

test.each([
  ['one piece of a write', { failAt: 80_000 }, 'transient', /quota/],
  ['a sync', { refuse: { fsync: 4 } }, 'transient', /Check its disk/],
  ['a write to a full disk', { failAt: 80_000, full: true }, 'full', /no room/],
  ['a write beyond a quota', { refuse: { write: 15 } }, 'full', /no room/],
  ['a forbidden write', { refuse: { write: 3 } }, 'permanent', /permissions/],
])('if %s fails, no progress is recorded', async (_, quirks, fault, words) => {
  const { trial, set } = await quirkyFolder();
  await trial.begin(0, 1);
  set(quirks);
  await expect(trial.append(0, 1)).rejects.toMatchObject({
    fault,
    message: expect.stringMatching(words),
  });
  set({});
  expect(await trial.probe(0)).toEqual({ found: 'ours', offset: trial.range(1).offset });
  await trial.finish(0);
});

test('a share whose closing fails is not published, and a full disk grants nothing', async () => {
  const { trial, server, set } = await quirkyFolder();
  await trial.begin(0, 2);
  set({ refuse: { close: 4 }, full: true });
  await trial.assertFails(trial.append(0, 2), 'full');
  expect(await trial.list()).toEqual([]);
  expect(await server.describe(newCall())).toEqual({ roomBytes: 0 });
  expect((await trial.allocate(1)).allocated).toEqual([]);
});

test('a record can be written again after a write that left its temporary file', async () => {
  const { trial, server, set } = await quirkyFolder();
  const write = (id) =>
    server.vaultRecords.write(
      { ...trial.share(0), id },
      Buffer.from('a'),
      trial.secrets,
      newCall(),
    );
  await write(1);
  set({ refuse: { rename: 4 } });
  await trial.assertFails(write(2), 'transient');
  set({});
  await write(2);
  expect((await server.vaultRecords.list(trial.storageIndex, newCall())).ids.toSorted()).toEqual([
    1, 2,
  ]);
});

test('a server that renames no open file, syncs no directory and reads short works', async () => {
  const { trial, add, partials } = await quirkyFolder({ windows: true, shortRead: 5000 });
  expect((await add()).warnings).toEqual([expect.stringContaining('cannot sync directories')]);
  await withWrites(trial, 5, 50_000).begin(0, 3);
  expect(await trial.probe(0)).toEqual({ found: 'ours', offset: 150_000 });
  await trial.finish(0);
  expect(partials()).toEqual([]);
});

test('extensions that are announced and then called unsupported count as missing', async () => {
  const { trial, add } = await quirkyFolder({ refuse: { fsync: 8, statvfs: 8 } });
  expect((await add()).warnings.join()).toMatch(/cannot sync files.*free space/);
  await trial.store(0);
  await trial.assertStored(0);
});

test('a server that cannot add to a file is refused', async () => {
  const { add, at } = await quirkyFolder({ failAt: 6000 });
  await expect(add()).rejects.toThrow(/cannot add bytes to a file that it has closed/);
  expect(fs.readdirSync(at('new'))).toEqual([]);
});

test('without extensions, server add says what is weaker, and no rename replaces a file', async () => {
  const sshd = await sshdForTest({ subsystem: NO_EXTENSIONS });
  const { trial, server, path, partials } = await remoteFolder(sshd);
  const { warnings } = await addServer(scratch()('home'), sshd.url(path), {
    sshConfig: sshd.sshConfig,
  });
  expect(warnings.map((text) => /\((.*)@openssh/.exec(text)[1])).toEqual([
    'fsync',
    'posix-rename',
    'statvfs',
  ]);
  expect(await server.describe(newCall())).toEqual({ roomBytes: null });

  const record = { storageIndex: trial.storageIndex, id: 1 };
  const write = (text) =>
    server.vaultRecords.write(record, Buffer.from(text), trial.secrets, newCall());
  await write('first');
  await write('first');
  await trial.assertFails(write('other'), 'transient');
  expect(fs.readFileSync(join(path, 'records', trial.storageIndex, '1'), 'utf8')).toBe('first');

  // Its rename is a link and then an unlink, and a crash between them leaves both names.
  await trial.begin(0, 2);
  const name = join(path, 'shares/incoming', partials()[0]);
  fs.linkSync(name, name.replace(/\d+$/, trial.range(1).offset));
  await trial.finish(0);
  expect(partials()).toEqual([]);
});

test('a read-only account can be added for a restore, but not as a new server', async () => {
  const sshd = await sshdForTest({ subsystem: 'internal-sftp -R' });
  const { path, trial } = await remoteFolder(sshd);
  const at = scratch();
  const add = (folder) => addServer(at('home'), sshd.url(folder), { sshConfig: sshd.sshConfig });
  await expect(add(at('.'))).rejects.toThrow(/It cannot make a directory \(EACCES\)/);
  expect((await add(path)).warnings).toEqual([expect.stringMatching(/Uploads .* may fail/)]);
  await trial.allocate(0);
  await trial.assertFails(trial.append(0, 0), 'permanent');
});

test('while a disk is away, nothing is written to its mount point', async () => {
  const { trial, path } = await remoteFolder(await sshdForTest());
  await trial.begin(0, 2);
  await trial.probe(0);
  await trial.allocate(1);
  fs.renameSync(path, `${path}.away`);
  fs.mkdirSync(path);
  for (const request of [trial.list, () => trial.append(0, 2), () => trial.append(1, 0)]) {
    await expect(request.call(trial)).rejects.toThrow(/is offline/);
  }
  expect(fs.readdirSync(path)).toEqual([]);
  fs.renameSync(`${path}.away`, path);
  await trial.finish(0);
});

test('a partial share that is deleted or cut while it is open is never published', async () => {
  const { trial, path, partials } = await remoteFolder(await sshdForTest());
  withWrites(trial, 2, MIB);
  for (const damage of [fs.rmSync, (file) => fs.truncateSync(file, 100)]) {
    await trial.begin(0, 1);
    await eventually(() => partials()[0]).toMatch(new RegExp(`\\.${MIB}$`));
    damage(join(path, 'shares/incoming', partials()[0]));
    expect(await trial.append(0, 1)).toBe('gone');
    expect(await trial.list()).toEqual([]);
    expect(partials()).toEqual([]);
  }
});

test('a pipe, a directory or a lease among the shares does no harm', async () => {
  const { trial, bucket } = await remoteFolder(await sshdForTest());
  await trial.store(0);
  execFileSync('mkfifo', [join(bucket, '1')]);
  fs.mkdirSync(join(bucket, '2'));
  const leased = Buffer.concat([fs.readFileSync(join(bucket, '0')), Buffer.alloc(72, 1)]);
  leased.writeUInt32BE(1, 8);
  fs.writeFileSync(join(bucket, '0'), leased);
  expect(await trial.list()).toEqual([0]);
  expect(Buffer.from(await trial.read(0, 0, 2 ** 40))).toEqual(trial.content(0));
  await trial.assertFails(trial.read(1, 0, 10), 'permanent');
});

test('a directory of thousands of names is listed whole', async () => {
  const { trial, server, path } = await remoteFolder(await sshdForTest());
  const set = join(path, 'records', trial.storageIndex);
  fs.mkdirSync(set, { recursive: true });
  for (let id = 0; id < 2000; id++) fs.writeFileSync(join(set, `${id}`), '');
  expect(new Set((await server.vaultRecords.list(trial.storageIndex, newCall())).ids).size).toBe(
    2000,
  );
});
