import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import * as promises from 'node:fs/promises';
import { expect, test, vi } from 'vitest';
import { addServer, initHome, listServers, replaceServer } from '../../src/index.js';
import { createFolder } from '../../src/storage/folder/folder-marker.js';
import { intercept } from '../storage/folder/fixture.js';
import { patchFsPromises } from '../support/patch-fs.js';
import { refusal, scratch } from './scratch.js';

patchFsPromises((real) => ({ mkdir: vi.fn(real.mkdir) }));

const failure = (code) => Promise.reject(Object.assign(new Error(code), { code }));
const failing = (call, code) => (name, _, proceed) => (name === call ? failure(code) : proceed());
/** As a default `rclone mount` does. */
const noAppends = (name, args, proceed) =>
  name === 'write' && args[4] > 0 ? failure('EPERM') : proceed();

test('a folder that can do everything is left with its marker alone', async () => {
  const { home, at } = scratch();
  expect((await addServer(home, at('disk'))).warnings).toEqual([]);
  expect(readdirSync(at('disk'))).toEqual(['waybill-id']);
});

test.each([
  [/make a directory \(EROFS\)/, failing('mkdir', 'EROFS')],
  [/write a file and sync it \(ENOSPC\)/, failing('write', 'ENOSPC')],
  [/write a file and sync it \(EINVAL\)/, failing('fdatasync', 'EINVAL')],
  [/rename a file \(ENOSYS\)/, failing('rename', 'ENOSYS')],
  [/add bytes to a file that it has closed \(EPERM\).*--vfs-cache-mode writes/, noAppends],
  [/sync a directory \(EIO\)/, failing('fsync', 'EIO')],
  [/list a file.*the result is wrong/, (name, _, proceed) => (name === 'readdir' ? [] : proceed())],
  [
    /read back part of a file.*the result is wrong/,
    (name, args, proceed) => (name === 'read' ? { bytesRead: args[3] } : proceed()),
  ],
])('a new folder that cannot %s is refused, and left empty', async (words, fault) => {
  const { home, at } = scratch();
  // The fault begins with the trial, after the folder itself has been made.
  let hasBegun = false;
  intercept((name, args, proceed) => {
    hasBegun ||= name === 'mkdir';
    return hasBegun ? fault(name, args, proceed) : proceed();
  });
  expect(await refusal(addServer(home, at('disk')))).toMatch(words);
  hasBegun = false;
  expect(await refusal(initHome({ home, folders: [at('disk')] }))).toMatch(words);
  expect(readdirSync(at('.'), { recursive: true })).toEqual(['disk']);
});

test('a folder that cannot delete is refused', async () => {
  const { home, at } = scratch();
  intercept(failing('unlink', 'EACCES'));
  expect(await refusal(addServer(home, at('disk')))).toMatch(/cannot delete a file/);
});

test('a folder that is in use only gets a warning, so that it can be restored from', async () => {
  const { home, at } = scratch();
  await addServer(at('lost'), at('marked'));
  mkdirSync(at('adopted/shares/aa'), { recursive: true });
  intercept(noAppends);
  for (const folder of ['marked', 'adopted', 'marked']) {
    const { warnings } = await addServer(home, at(folder));
    expect(warnings).toEqual([expect.stringMatching(/may fail. It cannot add bytes/)]);
  }
  expect(await listServers(home)).toHaveLength(2);
});

test('a disk that replaces another is tried too', async () => {
  const { home, at } = scratch();
  await addServer(home, at('old'));
  const config = readFileSync(at('home/config.yaml'));
  mkdirSync(at('new'));
  intercept(noAppends);
  expect(await refusal(replaceServer(home, 'old', at('new')))).toMatch(/cannot add bytes/);
  expect(readFileSync(at('home/config.yaml'))).toEqual(config);
});

test('a FAT disk gets a warning', async ({ skip }) => {
  if (process.platform !== 'linux') skip('Only Linux names file systems by these numbers.');
  const { home, at } = scratch();
  intercept(async (name, _, proceed) =>
    name === 'statfs' ? { ...(await proceed()), type: 0x4d44 } : proceed(),
  );
  expect((await addServer(home, at('stick'))).warnings).toEqual([expect.stringMatching(/4 GiB/)]);
});

test("a folder that exists is not made again, which fails on a Windows drive's root", async () => {
  const { root, at } = scratch();
  vi.mocked(promises.mkdir).mockClear();
  await createFolder(root);
  expect(promises.mkdir).not.toHaveBeenCalled();
  await createFolder(at('a/b'));
  expect(promises.mkdir).toHaveBeenCalledOnce();
});
