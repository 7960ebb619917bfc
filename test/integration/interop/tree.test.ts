import { link, mkdir, readdir, readFile, stat, utimes, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { getTree, putTree } from '../../../dist/src/tree/index.js';
import { content, MIB, openOn, scratch, servers, stock } from './fixture.js';

const MODIFIED = new Date('2021-03-04T05:06:07Z');
const FILES = {
  'empty.txt': content(0, 0),
  'tiny.txt': content(20, 1),
  'with space & café 🌲.txt': content(3000, 2),
  'photos/large.bin': content(MIB + 500, 3),
  'photos/2021/march/deep.bin': content(700, 4),
  'small/a': content(1, 5),
};

async function plantTree() {
  const root = await scratch();
  await mkdir(join(root, 'hollow'));
  for (const [name, bytes] of Object.entries(FILES)) {
    await mkdir(dirname(join(root, name)), { recursive: true });
    await writeFile(join(root, name), bytes);
    await utimes(join(root, name), MODIFIED, MODIFIED);
  }
  return root;
}

async function expectSameTree(restored, original) {
  const namesIn = async (root) => (await readdir(root, { recursive: true })).sort();
  expect(await namesIn(restored)).toEqual(await namesIn(original));
  for (const [name, bytes] of Object.entries(FILES)) {
    expect(await readFile(join(restored, name)), name).toEqual(bytes);
  }
}

test('tahoe cp -r restores our tree, and deep-check finds it healthy', async () => {
  const root = await plantTree();
  const restored = await scratch();
  await link(join(root, 'photos/large.bin'), join(root, 'twin'));
  const { cap, skipped } = await putTree(await openOn(servers), root);
  expect(skipped).toEqual([]);

  await stock.tahoe('cp', '-r', cap, restored);
  await expectSameTree(restored, root);
  expect(await readFile(join(restored, 'twin'))).toEqual(FILES['photos/large.bin']);
  expect(await stock.tahoe('deep-check', '--verify', cap)).toMatch(
    / [1-9]\d* healthy, 0 unhealthy/,
  );
});

test('we restore a snapshot that tahoe backup made, with its times', async () => {
  const root = await plantTree();
  const restored = await scratch();
  const backups = (await stock.tahoe('mkdir')).trim();
  await stock.tahoe('backup', root, backups);
  const [, latest] = JSON.parse(await stock.tahoe('ls', '--json', `${backups}/Latest`));

  const { skipped } = await getTree(await openOn(servers), latest.ro_uri, restored);
  expect(skipped).toEqual([]);
  await expectSameTree(restored, root);
  for (const name of Object.keys(FILES)) {
    expect((await stat(join(restored, name))).mtime, name).toEqual(MODIFIED);
  }
});
