import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { installTahoe } from '../support/tahoe-install.js';
import { secondsOf, settle, waybill } from './scratch.js';

const FILES_PER_DIRECTORY = 1000;

export async function twoOfThree(scratch) {
  const folders = [scratch.path(), scratch.path(), scratch.path()];
  const shares = ['--needed', '2', '--happy', '3', '--total', '3'];
  return { folders, home: await scratch.home(...shares, '--folder', ...folders) };
}

function diskBytes(...paths) {
  const lines = execFileSync('du', ['-scB1', ...paths], { encoding: 'utf8' }).trim();
  return parseInt(lines.split('\n').at(-1));
}

async function putPacked(home, tree) {
  settle();
  const usage = await waybill(home, 'put', '-r', '--pack', tree);
  return { ...usage, cap: usage.stdout.trim() };
}

/** The Python environment of the interop suite is the real tree: about 10,200 files and 142 MiB. */
export const besideRestic = {
  litters: true,
  async measure(scratch) {
    const tree = scratch.path();
    execFileSync('cp', ['-a', `${dirname(dirname(await installTahoe()))}/.`, tree]);
    const sizes = execFileSync('find', [tree, '-type', 'f', '-printf', '%s\n'], {
      encoding: 'utf8',
    })
      .trim()
      .split('\n');
    assert(sizes.length >= 10_000);
    const { folders, home } = await twoOfThree(scratch);
    const env = {
      ...process.env,
      RESTIC_PASSWORD: 'benchmark',
      RESTIC_REPOSITORY: scratch.path(),
      RESTIC_CACHE_DIR: scratch.path(),
    };
    const restic = (...args) => {
      settle();
      return secondsOf(() => execFileSync('restic', ['--quiet', ...args], { env }));
    };
    await restic('init');

    const resticStore = await restic('backup', tree);
    const store = await putPacked(home, tree);
    const resticAgain = await restic('backup', tree);
    const again = await putPacked(home, tree);
    assert.equal(again.cap, store.cap);
    const resticRestore = await restic('restore', 'latest', '--target', scratch.path());
    const copy = scratch.path();
    settle();
    const restore = await waybill(home, 'get', '-r', store.cap, copy);
    execFileSync('diff', ['-r', '--no-dereference', tree, copy]);
    const contentBytes = sizes.reduce((sum, size) => sum + Number(size), 0);
    return {
      'restic backup, s': resticStore,
      'put, s': store.seconds,
      'restic unchanged, s': resticAgain,
      'put unchanged, s': again.seconds,
      'restic restore, s': resticRestore,
      'get, s': restore.seconds,
      'peak MiB': Math.max(store.peakMiB, restore.peakMiB),
      'servers / content': diskBytes(...folders) / contentBytes,
      'journal bytes a file': diskBytes(join(home, 'journal.sqlite')) / sizes.length,
    };
  },
  targets: (m) => [
    ['store / restic', m['put, s'] / m['restic backup, s'], '≤', 1.25],
    ['restore / restic', m['get, s'] / m['restic restore, s'], '≤', 1.25],
    ['unchanged run / restic', m['put unchanged, s'] / m['restic unchanged, s'], '≤', 1],
    ['space / (N/k × content)', m['servers / content'] / 1.5, '≤', 1.1],
    ['journal bytes a file', m['journal bytes a file'], '≤', 600],
  ],
};

function tinyFiles(scratch, files) {
  const tree = scratch.path();
  for (let file = 0; file < files; file++) {
    const directory = join(tree, String(Math.floor(file / FILES_PER_DIRECTORY)));
    if (file % FILES_PER_DIRECTORY === 0) mkdirSync(directory, { recursive: true });
    writeFileSync(join(directory, String(file)), randomBytes(200));
  }
  return tree;
}

export const millionFiles = {
  litters: true,
  async measure(scratch) {
    const tenth = await putPacked((await twoOfThree(scratch)).home, tinyFiles(scratch, 100_000));
    const { home } = await twoOfThree(scratch);
    const tree = tinyFiles(scratch, 1_000_000);
    const store = await putPacked(home, tree);
    const again = await putPacked(home, tree);
    const restore = await waybill(home, 'get', '-r', store.cap, scratch.path());
    return {
      'put 100,000, s': tenth.seconds,
      'put 1,000,000, s': store.seconds,
      'put unchanged, s': again.seconds,
      'get, s': restore.seconds,
      'put, MiB': store.peakMiB,
      'put unchanged, MiB': again.peakMiB,
      'get, MiB': restore.peakMiB,
    };
  },
  targets: (m) => [
    ['peak MiB', Math.max(m['put, MiB'], m['put unchanged, MiB'], m['get, MiB']), '≤', 300],
    ['time a file / at 100,000', m['put 1,000,000, s'] / m['put 100,000, s'] / 10, '≤', 1.25],
  ],
};
