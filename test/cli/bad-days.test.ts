// Recovery, salvage and undo, through the command.
import {
  appendFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { emptyFixture } from './cli-fixture.js';

async function vaultOn(disks, needed = 1) {
  const fixture = emptyFixture();
  const { run, path, file } = fixture;
  const succeed = async (...args) => {
    const outcome = await run([...args, '--json']);
    expect(outcome.code, outcome.stderr).toBe(0);
    return outcome.records;
  };
  const shares = ['--needed', `${needed}`, '--happy', '2', '--total', `${disks.length}`];
  await succeed('init', ...shares, '--folder', ...disks.map((disk) => path(disk)));
  const [{ key }] = await succeed('vault', 'create', 'v');
  await succeed('put', file('photo'), '--as', 'v:photo');
  return { ...fixture, succeed, key };
}

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true }).map(
    (name) => `${name} ${statSync(join(folder, name)).mtimeMs}`,
  );

test('recover finds the other servers and the settings from one moved disk, and writes to none', async () => {
  const { succeed, path, key, run, file } = await vaultOn(['a', 'b', 'c'], 2);
  await succeed(
    'put',
    file('scratch'),
    '--as',
    'v:scratch',
    '--needed',
    '1',
    '--happy',
    '1',
    '--total',
    '1',
  );
  renameSync(path('a'), path('elsewhere'));
  renameSync(path('c'), path('unplugged'));
  const before = [...filesIn(path('elsewhere')), ...filesIn(path('b'))];
  const home = ['--home', path('new')];
  const recover = [...home, 'vault', 'recover', 'v', path('elsewhere'), '--key', key];

  const [first] = await succeed(...recover);

  expect(first.servers).toMatchObject([
    { id: 'a', location: path('elsewhere'), needs: null },
    { id: 'b', location: path('b'), needs: null },
    { id: 'c', location: path('c'), needs: expect.stringContaining('Mount its disk') },
  ]);
  expect(await succeed(...recover)).toEqual([first]);
  expect(readFileSync(path('new/config.yaml'), 'utf8')).toMatch(/needed: 2\s+happy: 2\s+total: 3/);
  expect((await run([...home, 'get', 'v:photo', '-'])).bytes).toEqual(readFileSync(path('photo')));
  expect([...filesIn(path('elsewhere')), ...filesIn(path('b'))]).toEqual(before);
  expect(readdirSync(path())).not.toContain('c');
});

test('a recover that is refused makes no home and marks no folder', async () => {
  const { path, key, run } = await vaultOn(['a', 'b']);
  mkdirSync(path('empty'));
  const recover = (place, given) =>
    run(['--home', path('new'), 'vault', 'recover', 'v', place, '--key', given]);

  expect(await recover(path('empty'), key)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('marker'),
  });
  expect(await recover(path('a'), key.slice(1))).toMatchObject({ code: 2 });

  expect(readdirSync(path('empty'))).toEqual([]);
  expect(readdirSync(path())).not.toContain('new');
});

test('a mirror of two is whole again after its disk is replaced and it is repaired', async () => {
  const { succeed, path } = await vaultOn(['a', 'b']);
  rmSync(path('b'), { recursive: true });
  mkdirSync(path('b'));
  await succeed('server', 'replace', 'b');

  await succeed('repair', '--all');

  await succeed('put', path('photo'), '--as', 'v:again');
  await succeed('check', '--verify', 'v:');
});

test('after the loss of most disks, the advice leads to a healthy vault', async () => {
  const { succeed, path, run } = await vaultOn(['a', 'b', 'c']);
  for (const disk of ['a', 'b']) rmSync(path(disk), { recursive: true });
  expect((await run(['repair', 'v:'])).stderr).toMatch(
    /"waybill server replace".*"waybill vault salvage v"/,
  );
  for (const disk of ['a', 'b']) {
    mkdirSync(path(disk));
    await succeed('server', 'replace', disk);
  }

  expect(await succeed('vault', 'salvage', 'v')).toMatchObject([
    { keptNames: ['photo'], lostNames: [] },
  ]);

  await succeed('repair', 'v:');
  await succeed('rm', 'v:photo');
});

test('a folder that is listed without its identity stays in the quorum while it is away', async () => {
  const { succeed, path, home, run } = await vaultOn(['a', 'b', 'c']);
  const config = join(home, 'config.yaml');
  writeFileSync(config, readFileSync(config, 'utf8').replace(/^ +identity: .*\n/gm, ''));
  renameSync(path('c'), path('away'));
  await succeed('put', path('photo'), '--as', 'v:one');
  renameSync(path('away'), path('c'));
  renameSync(path('a'), path('away'));

  await succeed('put', path('photo'), '--as', 'v:two');

  renameSync(path('away'), path('a'));
  expect((await run(['repair', 'v:'])).code).toBe(0);
});

test('a time from ls --versions restores that version, and the grace period is a setting', async () => {
  const { succeed, run, path, home } = await vaultOn(['a', 'b']);
  const [{ time }] = await succeed('ls', 'v:');
  await succeed('rm', 'v:photo');
  expect((await run(['ls', '--versions', 'v:'])).stdout).toMatch(/:\d\d {2}photo {2}\(deleted /);
  const utc = new Date(time).toISOString();
  const inIndia = new Date(time + 5.5 * 3_600_000).toISOString().slice(0, -1);

  for (const at of [
    utc,
    `${inIndia}+05:30`,
    `${inIndia.replace('T', ' ')} +0530`,
    utc.replace('Z', ' UTC'),
  ]) {
    expect((await run(['get', 'v:photo', '-', '--at', at])).bytes, at).toEqual(
      readFileSync(path('photo')),
    );
  }
  expect(await succeed('undelete', '-r', 'v:', '--at', utc)).toMatchObject([{ name: 'photo' }]);
  expect((await run(['undelete', '-r', 'v:'])).code).toBe(2);

  await succeed('rm', 'v:photo');
  appendFileSync(join(home, 'config.yaml'), 'grace: 0s\n');
  expect(await succeed('gc', '--grace', '1h')).toMatchObject([{ freedBytes: 0 }]);
  expect((await succeed('gc'))[0].freedBytes).toBeGreaterThan(0);
  expect((await run(['ls', 'v:', '--at', utc])).stderr).toContain('is kept whole only from');
});

test('a damaged file of keys is named, and is not quoted', async () => {
  const { run, home, key } = await vaultOn(['a', 'b']);
  const file = join(home, 'private/vaults.json');
  writeFileSync(file, readFileSync(file, 'utf8').replace('"key":', 'key'));
  const { code, stderr } = await run(['repair', '--all']);
  expect(code).toBe(2);
  expect(stderr).toContain(file);
  expect(stderr).not.toContain(key.slice(0, 11));
});
