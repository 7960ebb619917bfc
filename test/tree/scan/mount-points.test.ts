// A disk that is not mounted looks like an empty directory. Mounting needs privileges, so these
// tests supply the mount table that Linux would show.
import { mkdirSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { patchFsPromises } from '../../support/patch-fs.js';
import { putTree } from '../../../src/tree/index.js';
import { rejection, RealTimeFixture } from '../../support/real-time-fixture.js';

const mounted = new Set();

patchFsPromises((real) => {
  const lineOf = (path) => `36 25 8:1 / ${path.replaceAll(' ', '\\040')} rw - ext4 /dev/sdb1 rw\n`;
  const readFile = async (path, ...rest) =>
    path === '/proc/self/mountinfo'
      ? [...mounted].map(lineOf).join('')
      : real.readFile(path, ...rest);
  return { readFile };
});

/** A tree after its first run, with a disk mounted at each of these paths. */
async function storedWithMounts(...mounts) {
  const fixture = new RealTimeFixture();
  fixture.write('in/letter', 'dear');
  fixture.write('in/usb disk/photo', 'smile');
  for (const path of mounts) mounted.add(fixture.at(path));
  const waybill = await fixture.open();
  const run = (options = {}) => putTree(waybill, fixture.at('in'), options);
  expect((await run()).goneEmpty).toEqual([]);
  function unmount(path) {
    mounted.delete(fixture.at(path));
    rmSync(fixture.at(path), { recursive: true });
    mkdirSync(fixture.at(path));
  }
  return { fixture, run, unmount };
}

test('a root that is no longer mounted is refused on every run, until that is allowed', async () => {
  const { run, unmount } = await storedWithMounts('in');
  unmount('in');

  for (let attempt = 0; attempt < 2; attempt++) {
    expect((await rejection(run(), 'SOURCE_NOT_FOUND')).message).toContain('"allowEmpty"');
  }
  expect(await run({ allowEmpty: true })).toMatchObject({ cap: 'URI:DIR2-LIT:', goneEmpty: [] });
  expect((await run()).goneEmpty).toEqual([]);
});

test('any other root that has gone empty is stored, with a warning', async () => {
  const { run, unmount } = await storedWithMounts();
  unmount('in');

  expect(await run()).toMatchObject({ cap: 'URI:DIR2-LIT:', goneEmpty: ['.'] });
});

test('an inner mount that has gone is warned of on every run, until that is allowed', async () => {
  const { run, unmount } = await storedWithMounts('in/usb disk');
  unmount('in/usb disk');

  expect(await run()).toMatchObject({ files: 1, goneEmpty: ['usb disk'] });
  expect((await run()).goneEmpty).toEqual(['usb disk']);
  expect((await run({ allowEmpty: true })).goneEmpty).toEqual([]);
  expect((await run()).goneEmpty).toEqual([]);
});

test('a disk that is mounted again ends the warning', async () => {
  const { fixture, run, unmount } = await storedWithMounts('in/usb disk');
  unmount('in/usb disk');
  await run();
  mounted.add(fixture.at('in/usb disk'));
  fixture.write('in/usb disk/photo', 'smile');

  expect(await run()).toMatchObject({ files: 2, goneEmpty: [] });
});

test('an ordinary directory that was emptied is not warned of', async () => {
  const { run, unmount } = await storedWithMounts();
  unmount('in/usb disk');

  expect((await run()).goneEmpty).toEqual([]);
});
