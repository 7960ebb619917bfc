import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { initHome } from '../../../src/index.js';
import { describeTree } from '../../support/describe-tree.js';
import { content } from '../../support/simulated-fixture.js';
import { RealTimeFixture } from '../../support/real-time-fixture.js';

const PROGRAM = fileURLToPath(new URL('../../../docs/examples/backup.js', import.meta.url));
const FILES = 300;

/** Runs the example, and sends it a signal once it has reported so many files. */
async function backup(home, args, { signal = 'SIGKILL', afterFiles = Infinity } = {}) {
  const env = { ...process.env, WAYBILL_HOME: home };
  const child = spawn(process.execPath, [PROGRAM, ...args], { env });
  onTestFinished(() => void child.kill('SIGKILL'));
  let stdout = '';
  let stderr = '';
  const files = () => stderr.match(/^\+ /gm)?.length ?? 0;
  child.stdout.on('data', (chunk) => (stdout += chunk));
  child.stderr.on('data', (chunk) => {
    stderr += chunk;
    if (files() >= afterFiles && !child.killed) child.kill(signal);
  });
  const [code, killedBy] = await once(child, 'close');
  return { ended: killedBy ?? code, stdout, stderr, files: files() };
}

test('the backup example survives a kill, and its cap restores in a new home', async () => {
  const fixture = new RealTimeFixture();
  for (let n = 0; n < FILES; n++) fixture.write(`in/${n % 7}/${n}`, content(20_000 + n));
  const grid = {
    folders: ['a', 'b', 'c'].map((name) => fixture.at(name)),
    needed: 2,
    happy: 3,
    total: 3,
  };
  const { home } = await initHome({ home: fixture.at('home'), ...grid });
  const save = ['save', fixture.at('in')];

  const killed = await backup(home, save, { afterFiles: 40 });
  expect(killed).toMatchObject({ ended: 'SIGKILL', stdout: '' });
  const interrupted = await backup(home, save, { signal: 'SIGINT', afterFiles: 20 });
  expect(interrupted).toMatchObject({ ended: 1, stdout: '' });
  const finished = await backup(home, save);

  expect(finished.ended, finished.stderr).toBe(0);
  expect(finished.files).toBeGreaterThan(0);
  expect(killed.files + interrupted.files + finished.files).toBeLessThanOrEqual(FILES);
  const cap = finished.stdout.trim();
  const listed = await backup(home, ['list', fixture.at('in')]);
  expect(listed.stdout.replace(/^\S+/, '')).toBe(`  ${FILES} files  ${cap}\n`);

  const fresh = await initHome({ home: fixture.at('new-home'), ...grid });
  expect(await backup(fresh.home, ['restore', cap, fixture.at('out')])).toMatchObject({ ended: 0 });
  expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
});
