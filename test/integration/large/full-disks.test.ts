// Real file systems that are really full. It needs root, for its mounts.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { emptyFixture } from '../../cli/cli-fixture.js';

const DISKS = ['a', 'b', 'c'];

async function smallDisks() {
  const fixture = emptyFixture();
  const { path, run, file } = fixture;
  for (const disk of DISKS) {
    mkdirSync(path(disk));
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=4M', 'none', path(disk)]);
    onTestFinished(() => void execFileSync('umount', ['--lazy', path(disk)]));
  }
  const shares = ['--needed', '2', '--happy', '3', '--total', '3'];
  await run(['init', ...shares, '--folder', ...DISKS.map((disk) => path(disk))]);
  await run(['vault', 'create', 'v']);
  const put = (name, size) =>
    run(['put', file(name, size), '--as', `v:${name}`, '--patience', '0s']);
  expect((await put('large', 3_000_000)).code).toBe(0);
  return { ...fixture, put };
}

const FILLERS = {
  async 'our own puts'({ put }) {
    let count = 0;
    for (let size = 2 ** 21; size >= 2048; size /= 4) {
      while ((await put(`file-${count}`, size)).code === 0) count++;
    }
  },
  'another program'({ path }) {
    for (const disk of DISKS) {
      expect(() => writeFileSync(path(disk, 'other'), Buffer.alloc(2 ** 22))).toThrow('ENOSPC');
    }
  },
};

test.each(Object.entries(FILLERS))('disks that %s filled can be emptied', async (_, fill) => {
  const fixture = await smallDisks();
  const { run, put, path } = fixture;
  await fill(fixture);
  for (let night = 0; night < 10; night++) {
    expect((await put(`more-${night}`, 100_000)).code).toBe(4);
  }
  expect(statfsSync(path('a')).bavail).toBeLessThan(16);

  expect(await run(['rm', 'v:large'])).toMatchObject({ code: 0 });
  expect(await run(['gc', '--grace', '0s'])).toMatchObject({ code: 0 });

  expect(await put('again', 2_000_000)).toMatchObject({ code: 0 });
  expect(await run(['check', 'v:'])).toMatchObject({ code: 0 });
});

test("while the home's own disk is full, a vault restores, and the verdict is unknown", async () => {
  const { home, path, run, file } = emptyFixture();
  const places = DISKS.map((disk) => path(disk));
  for (const folder of [home, ...places]) mkdirSync(folder);
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=8M', 'none', home]);
  onTestFinished(() => void execFileSync('umount', ['--lazy', home]));
  await run(['init', '--survive', '1', ...places]);
  await run(['vault', 'create', 'v']);
  await run(['put', file('photo'), '--as', 'v:photo']);
  await run(['maintain']);
  expect(() => writeFileSync(`${home}/other`, Buffer.alloc(2 ** 23))).toThrow('ENOSPC');

  expect((await run(['get', 'v:photo', '-'])).bytes).toEqual(readFileSync(path('photo')));
  expect(await run(['rm', 'v:photo'])).toMatchObject({ code: 1 });
  expect(await run(['health'])).toMatchObject({
    code: 4,
    stdout: expect.stringMatching(/^unknown: /),
  });
  rmSync(`${home}/other`);
  expect(await run(['maintain'])).toMatchObject({ code: 0 });
  expect((await run(['ls', 'v:'])).stdout).toContain('photo');
});
