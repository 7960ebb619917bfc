import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { describeTree } from '../../support/describe-tree.js';
import { RealTimeFixture } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';

const PROGRAM = fileURLToPath(new URL('../../../docs/examples/backup.js', import.meta.url));

function start(home, args, env = {}) {
  const child = spawn(process.execPath, [PROGRAM, ...args], {
    env: { ...process.env, ...env, WAYBILL_HOME: home },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const said = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (said.stdout += chunk));
  child.stderr.on('data', (chunk) => (said.stderr += chunk));
  const done = once(child, 'close').then(([code, signal]) => ({ ended: signal ?? code, ...said }));
  return { child, done };
}

async function backup(home, args, env?) {
  const { ended, stdout, stderr } = await start(home, args, env).done;
  expect(ended, stderr).toBe(0);
  return stdout.trim();
}

test('the backup example survives a kill, expires snapshots, and recovers from its key', async () => {
  const fixture = new RealTimeFixture();
  const at = (name) => fixture.at(name);
  for (let n = 0; n < 100; n++) fixture.write(`in/${n % 7}/${n}`, content(20_000 + n));
  for (const place of 'abc') mkdirSync(at(place));
  const home = at('home');
  const key = await backup(home, ['init', ...[...'abc'].map(at)]);
  const save = ['save', at('in')];

  // At this limit the first save cannot end before it is killed.
  appendFileSync(`${home}/config.yaml`, 'grace: 0s\nlimit: 10KiB/s\n');
  const killed = start(home, save);
  const isSending = () =>
    readdirSync(at('a'), { recursive: true }).some((path) => /incoming\/./.test(path));
  await expect.poll(isSending, { timeout: 120_000 }).toBe(true);
  killed.child.kill('SIGKILL');
  expect(await killed.done).toMatchObject({ ended: 'SIGKILL', stdout: '' });
  expect(await backup(home, ['list'])).toBe('');
  writeFileSync(
    `${home}/config.yaml`,
    readFileSync(`${home}/config.yaml`, 'utf8').replace(/^limit.*/m, ''),
  );

  const names = [];
  for (let night = 0; night < 4; night++) {
    fixture.write('in/diary', content(500_000, night));
    names.push(await backup(home, save));
  }
  expect(await backup(home, ['tend'])).toBe('safe');
  expect((await backup(home, ['list'])).match(/^\S+/gm)).toEqual(names.slice(1));

  for (const lost of [home, at('a')]) rmSync(lost, { recursive: true });
  await backup(at('new'), ['recover', at('c')], { BACKUP_KEY: key });
  await backup(at('new'), ['restore', names.at(-1), at('out')]);
  expect(describeTree(at('out'))).toEqual(describeTree(at('in')));
  expect(await start(at('new'), ['tend']).done).toMatchObject({
    ended: 4,
    stdout: 'degraded\n',
    stderr: expect.stringContaining('Bring a back. Then run maintain().'),
  });
});
