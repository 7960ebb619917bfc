import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseTime } from '../../src/cli/arguments.js';
import { COMMAND_TABLE } from '../../src/cli/command-table.js';
import { exitCodeOfAll } from '../../src/cli/exit-codes.js';
import { emptyFixture, gridFixture } from './cli-fixture.js';

const COMMANDS = [
  ...Object.values(COMMAND_TABLE).flatMap((entries) => entries.map(([name]) => name)),
  ...['add', 'list', 'replace', 'drain', 'remove'].map((name) => `server ${name}`),
];
const MANUAL = readFileSync(new URL('../../docs/cli.md', import.meta.url), 'utf8');

test.each(COMMANDS)('%s has help with an example, and the manual has its options', async (name) => {
  const { code, stdout } = await emptyFixture().run([...name.split(' '), '--help']);
  expect(code).toBe(0);
  expect(stdout).toMatch(new RegExp(`Examples?:\n  \\$ waybill ${name}`));
  expect(MANUAL).toContain(`\`${name}`);
  const options = stdout.match(/(?<=^ {2}(?:-\S+, )?)--[\w-]+/gm);
  expect(options.filter((option) => !MANUAL.includes(option))).toEqual([]);
});

test('--help loads the parser, and none of the library', async () => {
  const fixture = emptyFixture();
  const hooks = `export async function load(url, context, next) {
    const loaded = await next(url, context);
    if (/createMachine|ZodError|node:crypto/.test(loaded.source)) throw new Error('loaded ' + url);
    return loaded;
  }`;
  writeFileSync(fixture.path('hooks.mjs'), hooks);
  const register = "(await import('node:module')).register('./hooks.mjs', import.meta.url);";
  writeFileSync(fixture.path('watch.mjs'), register);
  const nodeArgs = ['--import', './watch.mjs'];
  const help = await fixture.start(['--help'], { nodeArgs }).done;
  expect(help).toMatchObject({ code: 0, stderr: '' });
  expect(help.stdout).toContain('130  interrupted');
  expect((await fixture.start(['status'], { nodeArgs }).done).stderr).toContain('loaded ');
});

test.each([
  [['stauts'], 'Did you mean status?'],
  [['put'], "Missing required argument 'path'"],
  [['put', '--limt', '1m', 'x'], 'Did you mean --limit?'],
  [['put', '--limit', 'fast', 'x'], 'Write one like 500KiB/s'],
  [['put', '--wave', '0', 'x'], 'a whole number'],
  [['put', '--timeout', '0', 'x'], 'above zero'],
  [['put', '--exclude', 'a', 'x'], 'Add -r'],
  [['put', '-', '-'], 'only once'],
  [['init', '--needed', '5', '--total', '4'], 'needed'],
  [['init', '--happy', '11'], 'happy'],
  [['get', 'URI:CHK:abc', 'x'], 'not a valid cap'],
  [['get', `URI:SSK:${'a'.repeat(26)}:${'a'.repeat(52)}`, 'x'], 'mutable'],
  [['get', '-r', 'URI:DIR2-LIT:', 'x', '--offset', '1'], 'restored whole'],
  [['check'], '--all'],
  [['repair', '--all', 'URI:LIT:'], 'not both'],
  [['renew', '-r'], 'cap of a directory'],
  [['replay'], '--file'],
  [['prune'], '--older-than'],
  [['log', 'abc', '--since', 'lately'], 'Give a time'],
  [['log', 'abc'], 'There is no home'],
  [['server', 'remove', 'usb'], 'No server'],
])('%j is bad usage, and makes no home', async (args, advice) => {
  const fixture = emptyFixture();
  const { code, records, stderr } = await fixture.run([...args, '--json']);
  expect(code).toBe(2);
  expect(stderr).toContain(advice);
  expect(stderr).not.toMatch(/^\s+at /m);
  const message = expect.stringContaining(advice);
  expect(records).toEqual([
    { ok: false, error: { code: expect.any(String), reason: null, message } },
  ]);
  expect(existsSync(fixture.home)).toBe(false);
});

test('--home and --json work before and after the command, and outrank the variable', async () => {
  const fixture = emptyFixture();
  const other = fixture.path('other');
  await fixture.run(['--home', other, 'server', 'add', fixture.path('usb'), '--zone', 'attic']);
  for (const args of [
    ['--json', '--home', other, 'server', 'list'],
    ['server', '--home', other, 'list', '--json'],
    ['server', 'list', '--json', `--home=${other}`],
  ]) {
    expect((await fixture.run(args)).records).toMatchObject([{ id: 'usb', zone: 'attic' }]);
  }
  expect(existsSync(fixture.home)).toBe(false);
});

test('a misspelt key is named with its line and its likely spelling', async () => {
  const fixture = await gridFixture();
  writeFileSync(join(fixture.home, 'config.yaml'), '# mine\nshares:\n  neded: 2\n');
  const { code, stderr } = await fixture.run(['put', fixture.file('x')]);
  expect(code).toBe(2);
  expect(stderr).toMatch(/config\.yaml.*\b3\b.*neded.*needed/);
});

test('a cap typed in the wrong place is not echoed', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x'));
  for (const args of [['status', cap], [cap], ['put', cap], ['log', 'x', '--since', cap]]) {
    const { code, stderr } = await fixture.run(args);
    expect(code).not.toBe(0);
    expect(stderr).toContain('URI:CHK:…');
    expect(stderr).not.toContain(cap.split(':')[2]);
  }
});

test.each([
  [[], 0],
  [[0, 0], 0],
  [[4, 4], 4],
  [[0, 5], 5],
  [[0, 4], 3],
  [[1, 5], 3],
])('files that end with %j exit %i', (codes, code) => {
  expect(exitCodeOfAll(codes)).toBe(code);
});

test('a time is local unless it names a zone, and must exist', () => {
  expect(parseTime('2030-01-31')).toBe(new Date(2030, 0, 31).getTime());
  expect(parseTime('2030-01-31 23:05')).toBe(new Date(2030, 0, 31, 23, 5).getTime());
  expect(parseTime('2030-01-31T23:05:01.5Z')).toBe(Date.UTC(2030, 0, 31, 23, 5, 1, 500));
  expect(() => parseTime('2030-02-30')).toThrow('Give a time');
  expect(() => parseTime('01/02/2030')).toThrow('Give a time');
});
