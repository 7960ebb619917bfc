/* eslint-disable no-control-regex */
import { Writable } from 'node:stream';
import { expect, test } from 'vitest';
import { progressLine } from '../../src/cli/print/progress-bar.js';
import { render } from '../../src/cli/print/text.js';
import { CAP, gridFixture } from './cli-fixture.js';

const CONTROLS = /[\0-\t\v-\x1f\x7f-\x9f\u202e]/;
const COLOUR = /\x1b\[\d+m/;

test('escapes in a name stay text, in every command and in JSON', async () => {
  const fixture = await gridFixture();
  const name = 'a\x1b]0;title\x07\x9b2J\rb\u202e\nforged';
  const file = fixture.file(`t/${name}`);
  const { id, label } = await fixture.put(file);
  expect(label).toBe(file);
  const tree = await fixture.put('-r', fixture.path('t'));
  for (const args of [
    ['put', file],
    ['put', `${file}.gone`],
    ['plan', file],
    ['status'],
    ['status', id],
    ['status', '--json'],
    ['log', id],
    ['cancel', id],
    ['ls', tree.cap],
    ['check', '-r', tree.cap, '--json'],
    [name],
  ]) {
    const { stdout, stderr } = await fixture.run(args);
    expect(stdout + stderr, args[0]).toContain('title');
    expect(stdout + stderr, args[0]).not.toMatch(CONTROLS);
    expect(stdout + stderr, args[0]).not.toMatch(/^forged/m);
  }
});

test('colour is for terminals without NO_COLOR', async () => {
  const fixture = await gridFixture();
  await fixture.put(fixture.file('x'));
  expect((await fixture.run(['status'], { terminal: true })).stdout).toMatch(COLOUR);
  for (const options of [
    { terminal: true, env: { NO_COLOR: '1' } },
    { terminal: true, env: { TERM: 'dumb' } },
    { terminal: false },
  ]) {
    expect((await fixture.run(['status'], options)).stdout).not.toMatch(CONTROLS);
  }
});

test('a terminal gets a bar on standard error, which is cleared before the result', async () => {
  const fixture = await gridFixture();
  const args = ['put', fixture.file('x', 400_000), '--limit', '400k'];
  const { stdout, stderr } = await fixture.run(args, { terminal: true, env: { NO_COLOR: '1' } });
  expect(stdout.slice(0, -1)).toMatch(CAP);
  expect(stderr).toMatch(/Sending [█░]+ +\d+%/);
  expect(stderr).toMatch(/\r\x1b\[KStored [^\r]*\n$/);
});

test('the bar of several files has a time left too', async () => {
  const fixture = await gridFixture();
  const args = ['put', fixture.file('x', 200_000), fixture.file('y', 300_000), '--limit', '500k'];
  const { stderr } = await fixture.run(args, { terminal: true, env: { NO_COLOR: '1' } });
  expect(stderr).toMatch(/\/s {2}[\d.]+ \w+ left {2}\d of 2 files/);
});

test('Ctrl-C ends a get whose reader has stalled', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x'));
  const interruption = new AbortController();
  const stdout = new Writable({ write: () => interruption.abort() });
  const { code } = await fixture.run(['get', cap, '-'], { signal: interruption.signal, stdout });
  expect(code).toBe(130);
});

test('the bar has the rate and the time left, and makes up neither', () => {
  const at = (timeMs, fraction, movedBytes) => ({
    verb: 'Sending',
    subject: 'x',
    timeMs,
    fraction,
    movedBytes,
  });
  const line = (then, now) => render(progressLine(then, now, 64), false);
  expect(line(at(0, 0.25, 0), at(10_000, 0.5, 20 * 2 ** 20))).toBe(
    'Sending █████░░░░░  50%  2 MiB/s  20 s left  x',
  );
  expect(line(at(0, 0.5, 9), at(10_000, 0.5, 9))).toBe('Sending █████░░░░░  50%  0 B/s  x');
  expect(line(at(0, 0, 0), at(0, 0, 0))).toBe('Sending ░░░░░░░░░░   0%  x');
});

test('a closed pipe is no failure, but a full disk is', async () => {
  const fixture = await gridFixture();
  const { id, cap } = await fixture.put(fixture.file('x'));
  for (const args of [
    ['--help'],
    ['status'],
    ['log', id],
    ['export', id],
    ['get', cap, '-'],
    ['put', fixture.path('x')],
  ]) {
    expect((await fixture.run(args, { failWith: 'EPIPE' })).code, args[0]).toBe(0);
  }
  for (const args of [
    ['get', cap, '-'],
    ['put', fixture.path('x')],
  ]) {
    const { code, stderr } = await fixture.run(args, { failWith: 'ENOSPC' });
    expect(code).toBe(1);
    expect(stderr).toEqual(expect.stringContaining('Cannot write to standard output'));
  }
});
