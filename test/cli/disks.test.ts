import { mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { emptyFixture, gridFixture, SERVERS } from './cli-fixture.js';

test.each([
  ['the same path', 'b', []],
  ['another path', 'new', ['new']],
])('server replace takes an empty disk at %s, and a repair fills it', async (_, disk, path) => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x'));
  rmSync(fixture.path('b'), { recursive: true });
  mkdirSync(fixture.path(disk));

  const replace = ['server', 'replace', 'b', ...path.map((name) => fixture.path(name)), '--json'];
  expect((await fixture.run(replace)).records).toMatchObject([{ id: 'b', replaced: true }]);

  expect((await fixture.run(['repair', '--all'])).code).toBe(0);
  expect(fixture.sharesOn(disk)).toHaveLength(1);
  const check = await fixture.run(['check', '--verify', '--json', cap]);
  expect(check.records).toMatchObject([{ healthy: true, happiness: 4 }]);
  expect((await fixture.run(replace)).records).toMatchObject([{ replaced: false }]);
});

test('adding the empty disk of a known server names server replace', async () => {
  const fixture = await gridFixture();
  rmSync(fixture.path('b'), { recursive: true });
  mkdirSync(fixture.path('b'));

  const { stdout, stderr } = await fixture.run(['server', 'add', fixture.path('b')]);

  expect(stdout + stderr).toContain('waybill server replace');
});

test.each([
  ['a folder that is missing', 'nowhere/disk', 'Mount the new disk'],
  ["another server's disk", 'c', 'belongs to the server "c"'],
])('server replace refuses %s', async (_, path, advice) => {
  const fixture = await gridFixture();
  const config = () => readFileSync(fixture.path('home', 'config.yaml'), 'utf8');
  const before = config();

  const { code, stderr } = await fixture.run(['server', 'replace', 'b', fixture.path(path)]);

  expect({ code, config: config() }).toEqual({ code: 2, config: before });
  expect(stderr).toContain(advice);
});

test('disks that have swapped mount points keep their ids and their shares', async () => {
  const fixture = await gridFixture();
  const { cap, holders } = await fixture.put(fixture.file('x'));
  for (const [from, to] of ['at', 'ba', 'cb', 'tc']) {
    renameSync(fixture.path(from), fixture.path(to));
  }

  const { records } = await fixture.run(['check', '--verify', '--json', cap]);

  const holdings = holders.toSorted((left, right) => left.id.localeCompare(right.id));
  expect(records).toMatchObject([{ healthy: true, holdings }]);
  const put = await fixture.run(['put', '--json', fixture.file('y')]);
  expect(put.records).toMatchObject([{ happiness: 4 }]);
  expect(put.stderr).toContain('swapped places');
  for (const server of SERVERS) expect(fixture.sharesOn(server)).toHaveLength(2);
});

test.each([1, 3, 6])("with %i folders, the options in init's warning work", async (count) => {
  const fixture = emptyFixture();
  const folders = [...'abcdef'.slice(0, count)].map((name) => fixture.path(name));
  const { stderr } = await fixture.run(['init', '--folder', ...folders]);
  const [options] = /--needed \d+ --happy \d+ --total \d+/.exec(stderr);

  const again = await fixture.run(['init', ...options.split(' ')]);

  expect(again.code, again.stderr).toBe(0);
  expect(again.stderr).not.toContain('uploads will fail');
  const { records } = await fixture.run(['put', '--json', fixture.file('x')]);
  expect(records).toMatchObject([{ state: 'succeed', happiness: count }]);
});

test.each([
  ['a file', ['in/x']],
  ['a tree', ['-r', 'in']],
])('the success of %s names the server that it missed, and the remedy', async (_, args) => {
  const fixture = await gridFixture();
  fixture.file('in/x');
  renameSync(fixture.path('c'), fixture.path('unplugged'));

  const { code, stderr } = await fixture.run(['put', ...args.with(-1, fixture.path(args.at(-1)))]);

  expect(code).toBe(0);
  expect(stderr).toMatch(/^warning: c could not be used.*waybill repair --all/m);
});
