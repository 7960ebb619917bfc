import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { resticFixture } from '../restic/server-fixture.js';
import { describeTree } from '../support/describe-tree.js';
import { restic } from '../support/restic.js';
import { seededRandom } from '../support/virtual-clock.js';

const MIB = 2 ** 20;

test.each(['stdio', 'HTTP'])("restic's commands work over %s", async (transport) => {
  const { serve, home, path, file } = await resticFixture();
  const base = transport === 'stdio' ? 'rclone:v:' : `rest:${(await serve('--no-auth')).url}`;
  const options = { home, cwd: path(), env: { RESTIC_FROM_PASSWORD: 'password' } };
  const run = (...args) => restic(['-r', `${base}first`, ...args], options);
  const snapshots = async (repository) =>
    JSON.parse(await restic(['-r', base + repository, 'snapshots', '--json'], options));
  file('one/large', 20 * MIB);
  file('two/sub/small', 3000);
  await run('init');

  await Promise.all([run('backup', 'one'), run('backup', 'two')]);
  await restic(['-r', `${base}second`, 'init'], options);
  await restic(['-r', `${base}second`, 'copy', '--from-repo', `${base}first`], options);
  await run('key', 'add', '--new-password-file', path('two/sub/small'));
  await run('unlock');
  const [{ id }] = (await snapshots('first')).filter(({ paths }) => paths[0].endsWith('two'));
  await run('forget', id, '--prune');
  await run('check', '--read-data');
  await run('restore', 'latest', '--target', 'out');

  expect([(await snapshots('first')).length, (await snapshots('second')).length]).toEqual([1, 2]);
  expect(describeTree(path('out/one'))).toEqual(describeTree(path('one')));
});

test('a server that is killed during backups and prunes leaves a sound repository', async () => {
  const { serve, home, path, file } = await resticFixture();
  const random = seededRandom(17);
  let server = await serve('--no-auth');
  const listen = new URL(server.url).host;
  const run = (...args) => restic(['-r', `rest:${server.url}`, ...args], { home, cwd: path() });
  await run('init');

  for (let round = 0; round < 6; round++) {
    file(`in/${round}`, 18 * MIB);
    const running =
      round % 3 === 2 ? run('forget', '--keep-last', '1', '--prune') : run('backup', 'in');
    running.catch(() => undefined);
    await delay(500 + random() * 1200);
    server.child.kill('SIGKILL');
    await server.done;
    server = await serve('--no-auth', '--listen', listen);
    // restic tries each request again, and so outlasts a restart.
    await running;
  }

  await run('backup', 'in');
  await run('check', '--read-data');
  await run('restore', 'latest', '--target', 'out');
  expect(describeTree(path('out/in'))).toEqual(describeTree(path('in')));
});
