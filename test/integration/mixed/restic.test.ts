import { once } from 'node:events';
import { existsSync, readdirSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { MIB } from '../s3/fixture.js';
import { describeTree } from '../../support/describe-tree.js';
import { installCurrentRestic, restic, startRestic } from '../../support/restic.js';
import { IS_SOAK } from '../../support/soak.js';
import { serve, succeeded, useMixedGrid } from './fixture.js';

const mixedVault = useMixedGrid();
const programs = { "Debian's restic": 'restic' };
beforeAll(async () => {
  programs['a current restic'] = await installCurrentRestic();
});

const bytesIn = (directory) =>
  readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((sum, { parentPath, name }) => sum + statSync(join(parentPath, name)).size, 0);

// Each release and each transport runs once. The soak runs every combination.
describe.each([
  ["Debian's restic", 'stdio'],
  ['a current restic', 'HTTP'],
])('%s', (release, usualTransport) => {
  const transports = IS_SOAK ? ['stdio', 'HTTP'] : [usualTransport];
  test.each(transports)('runs every command over %s', async (transport) => {
    const { at, write, home } = await mixedVault();
    const base = transport === 'stdio' ? 'rclone:v:' : `rest:${(await serve(home)).url}`;
    const options = { home, cwd: at('.'), program: programs[release] };
    const run = (...args) => restic(['-r', `${base}first`, ...args], options);
    const runOnCopy = (...args) => restic(['-r', `${base}second`, ...args], options);
    write('in/large', 6 * MIB, 1);
    write('in/sub/small', 3000, 2);
    await Promise.all([run('init'), runOnCopy('init')]);

    // This backup keeps its lock until its input ends.
    const piped = startRestic(['-r', `${base}first`, 'backup', '--stdin'], options);
    piped.child.stdin.write('the first half, ');
    await vi.waitFor(async () => expect(await run('list', 'locks', '--no-lock')).not.toBe(''), {
      timeout: 120_000,
    });
    await run('backup', 'in');
    await expect(run('prune')).rejects.toThrow(/repository is already locked/);
    piped.child.stdin.end('and the second');
    await piped;
    expect(await run('dump', '--path', '/stdin', 'latest', 'stdin')).toBe(
      'the first half, and the second',
    );

    await runOnCopy('copy', '--from-repo', `${base}first`);
    writeFileSync(at('password'), 'another');
    await run('key', 'add', '--new-password-file', at('password'));
    options.env = { RESTIC_PASSWORD: 'another' };
    await run('unlock');
    const snapshots = JSON.parse(await run('snapshots', '--json'));
    await run('forget', snapshots.find(({ paths }) => paths[0] === '/stdin').id, '--prune');
    await run('check', '--read-data');
    await run('restore', 'latest', '--target', 'out');
    expect(describeTree(at('out/in'))).toEqual(describeTree(at('in')));
    options.env = {};
    expect(JSON.parse(await runOnCopy('snapshots', '--json'))).toHaveLength(2);
  });
});

test('a prune and gc give the space back, and the key restores without the home and a server', async () => {
  const { at, write, home, recovered } = await mixedVault();
  const run = (from, ...args) => restic(['-r', 'rclone:v', ...args], { home: from, cwd: at('.') });
  await run(home, 'init');
  for (const seed of [1, 2]) {
    write('in/file', 6 * MIB, seed);
    await run(home, 'backup', 'in');
  }
  expect(bytesIn(at('folder'))).toBeGreaterThan(6 * MIB);
  await run(home, 'forget', '--keep-last', '1', '--prune');
  await succeeded(home, 'gc', '--grace', '0s');
  expect(bytesIn(at('folder'))).toBeLessThan(3.2 * MIB);

  for (const lost of [0, 1, 2]) {
    const other = await recovered(lost);
    if (lost === 0) await run(other, 'check', '--read-data');
    await run(other, 'restore', 'latest', '--target', `out${lost}`);
    expect(describeTree(at(`out${lost}/in`))).toEqual(describeTree(at('in')));
  }
});

test('with too few servers for a listing of the snapshots, a prune deletes nothing', async () => {
  const { at, write, home, store } = await mixedVault();
  const server = await serve(home, undefined, '--patience', '0s');
  const start = (...args) => startRestic(['-r', `rest:${server.url}`, ...args], { cwd: at('.') });
  write('in/file', MIB, 1);
  await start('init');
  await start('backup', 'in');
  const names = await succeeded(home, 'ls', '-r', 'v:');

  // The repository opens well, and two servers go just as its snapshots are to be listed.
  const refusals = [];
  const relay = createServer((incoming, outgoing) => {
    const { method, url, headers } = incoming;
    if (url === '/snapshots/' && refusals.length === 0 && existsSync(at('folder'))) {
      store.proxy.decide = () => 'drop';
      renameSync(at('folder'), at('away'));
    }
    const onReply = (reply) => {
      if (reply.statusCode >= 400) refusals.push(`${method} ${url} ${reply.statusCode}`);
      reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers));
    };
    incoming.pipe(request(new URL(url, server.url), { method, headers }, onReply));
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void relay.close());
  const pruning = startRestic(['-r', `rest:http://127.0.0.1:${relay.address().port}/`, 'prune']);
  await vi.waitFor(() => expect(refusals.length).toBeGreaterThan(1), { timeout: 120_000 });
  expect(new Set(refusals)).toEqual(new Set(['GET /snapshots/ 503']));
  pruning.child.kill('SIGKILL');
  await expect(pruning).rejects.toThrow();

  store.proxy.decide = () => undefined;
  renameSync(at('away'), at('folder'));
  expect(await succeeded(home, 'ls', '-r', 'v:')).toEqual(names);
});

test('a backup finishes on an uplink too slow for the time-out of restic, and is sent once', async () => {
  const { at, write, home, store } = await mixedVault();
  const server = await serve(home, undefined, '--limit', '2MiB/s');
  const options = { cwd: at('.'), program: programs['a current restic'] };
  const start = (...args) => startRestic(['-r', `rest:${server.url}`, ...args], options);
  write('in/file', 15 * MIB, 1);
  await start('init');

  const { stderr } = await start('backup', '--stuck-request-timeout', '4s', 'in');

  expect(stderr).toMatch(/request timeout/);
  const sentBytes = store.proxy.log.reduce((sum, { bytes = 0 }) => sum + bytes, 0);
  expect(sentBytes).toBeLessThan(8 * MIB);
  await start('restore', 'latest', '--target', 'out');
  expect(describeTree(at('out/in'))).toEqual(describeTree(at('in')));
});
