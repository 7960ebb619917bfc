// The morning after a restic backup from cron: `status` alone gives the outcome, the server and the remedy.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { emptyFixture } from '../../cli/cli-fixture.js';
import { BIN } from '../../support/cli.js';
import { installCurrentRestic, startRestic } from '../../support/restic.js';
import { s3Error } from '../../support/s3-proxy.js';
import { useS3Server } from '../s3/fixture.js';
import { serve } from './fixture.js';

const s3 = useS3Server('rclone');

/** A repository with one snapshot, at 2-of-3. `prepare` may give the URL of the third server. */
async function repository({ happy = 2, prepare = () => undefined, program = 'restic' } = {}) {
  const fixture = emptyFixture();
  const { home, path, run, file } = fixture;
  const third = (await prepare(fixture)) ?? path('c');
  await run([
    'init',
    '--needed',
    '2',
    '--happy',
    `${happy}`,
    '--total',
    '3',
    '--folder',
    path('a'),
    path('b'),
  ]);
  expect(await run(['server', 'add', third, '--id', 'nas'])).toMatchObject({ code: 0 });
  await run(['vault', 'create', 'v']);
  // The server leaves its process id, so that a test can kill it.
  writeFileSync(path('server'), `echo $$ >pid; exec ${process.execPath} ${BIN} "$@" --patience 1s`);
  const start = (...args) => {
    const options = { home, cwd: path(), program, server: `sh ${path('server')}` };
    const running = startRestic(['-r', 'rclone:v', ...args], options);
    onTestFinished(() => void running.child.kill('SIGKILL'));
    return Object.assign(
      running.catch((failure) => failure),
      { child: running.child },
    );
  };
  await start('init');
  file('in/old', 100_000);
  expect(await start('backup', 'in')).toMatchObject({ stderr: '' });
  await run(['check', 'v:']);
  file('in/new', 3_000_000);

  /** restic does not wait for its server to end. */
  const status = async () => {
    const outcomes = async () =>
      (await run(['runs', '--json'])).records.map(({ outcome }) => outcome);
    await expect.poll(outcomes).not.toContain('running');
    return (await run(['status'])).stdout;
  };
  const move = (from, to) => renameSync(path(from), path(to));
  const followAdvice = async (...command) => {
    const { code } = await (command.length > 0 ? run(command) : start('backup', 'in'));
    expect(code ?? 0).toBe(0);
    expect(await status()).not.toContain('remedy');
  };
  return { ...fixture, start, status, move, followAdvice };
}

/** The one explanation that `status` has. */
function troubleIn(status) {
  const found = [...status.matchAll(/^(\w+): restic v: .*\n +cause +(.*)\n +remedy +(.*)$/gm)];
  expect(found, status).toHaveLength(1);
  const [, outcome, cause, remedy] = found[0];
  return { outcome, cause, remedy };
}

/** Lets restic meet a failure so many times, and then stops it, as the end of its retries would. */
async function givenUpAfter(retries, running) {
  let shown = '';
  running.child.stderr.on('data', (text) => (shown += text));
  await expect
    .poll(() => shown.split('retrying after').length, { timeout: 200_000 })
    .toBeGreaterThan(retries);
  running.child.kill('SIGINT');
  return running;
}

test('two of three disks were away, and the backup failed', async () => {
  const { start, status, move, run, followAdvice } = await repository();
  move('b', 'b.away');
  move('c', 'c.away');
  expect(await start('backup', 'in')).toMatchObject({ code: 1 });
  move('b.away', 'b');
  move('c.away', 'c');

  const text = await status();
  expect(troubleIn(text)).toEqual({
    outcome: 'failed',
    cause: expect.stringMatching(/^b and nas were away .* quorum\. No snapshot was saved\.$/),
    remedy: 'Bring b and nas back. Then run restic again.',
  });
  expect(text).toContain('before the trouble above');
  const { records } = await run(['server', 'list', '--json']);
  expect(records.map(({ errors }) => errors > 0)).toEqual([false, true, true]);
  await followAdvice();
});

test('one disk was away, so the new data has no redundancy', async () => {
  const { start, status, move, followAdvice } = await repository({
    program: await installCurrentRestic(),
  });
  move('c', 'c.away');
  const { code, stderr } = await start('backup', 'in');
  const restore = await start('restore', 'latest', '--target', 'out');
  move('c.away', 'c');
  await start('snapshots');

  expect(code).toBeUndefined();
  expect(stderr).toMatch(
    /^rclone: waybill: warning: This run is degraded\. nas was away .*no redundancy.* Bring nas back\. Then run "waybill repair v:".*\n$/,
  );
  expect(restore.stderr).toMatch(
    /^rclone: waybill: warning: This run is degraded\. nas was away .*\n$/,
  );
  expect(troubleIn(await status())).toEqual({
    outcome: 'degraded',
    cause: expect.stringMatching(
      /^nas was away .* was saved\. New data is on 2 of 3 servers, with no redundancy/,
    ),
    remedy: 'Run "waybill repair v:".',
  });
  await followAdvice('repair', 'v:');
});

test('the quorum was lost half way', async () => {
  const store = await s3.bucket();
  const { start, status, move, followAdvice } = await repository({ prepare: () => store.url });
  let isLost = false;
  // The upload ends on the two servers that are left, but one of them then takes no head.
  store.proxy.decide = ({ operation, key }) => {
    if (isLost && !key.startsWith('shares/') && operation === 'Put') {
      return s3Error(503, 'SlowDown');
    }
    if (!isLost && key.startsWith('shares/') && operation === 'Put') {
      isLost = true;
      move('b', 'b.away');
    }
    return undefined;
  };
  await givenUpAfter(1, start('backup', 'in'));

  const text = await status();
  expect(troubleIn(text)).toEqual({
    outcome: 'failed',
    cause: expect.stringMatching(
      /^b and nas were away .*No snapshot was saved\. \d uploads? w\w+ sent but got no name/,
    ),
    remedy: 'Bring b and nas back. Then run restic again.',
  });
  expect(text).toMatch(/\d+ uploads: \d+ stored, \d without a name/);
  expect(text).not.toMatch(/resume/i);
  store.proxy.decide = () => undefined;
  move('b.away', 'b');
  await followAdvice();
});

test('a bucket refused its key', async () => {
  const store = await s3.bucket();
  const { start, status, followAdvice } = await repository({ happy: 3, prepare: () => store.url });
  store.proxy.decide = () => s3Error(403, 'InvalidAccessKeyId');
  const { stderr } = await givenUpAfter(4, start('backup', 'in'));

  const text = await status();
  expect(troubleIn(text)).toEqual({
    outcome: 'failed',
    cause: expect.stringMatching(
      /^nas refused every request .*\(\d+ requests\).*InvalidAccessKeyId.*No snapshot was saved\.$/,
    ),
    remedy: 'Check the login, the key and the permissions of nas. Then run restic again.',
  });
  expect(text).not.toContain('a pack of objects');
  expect(stderr.match(/waybill: POST /g)).toHaveLength(1);
  expect(stderr).toMatch(/waybill: \d+ more requests? failed in the same way/);
  store.proxy.decide = () => undefined;
  await followAdvice();
});

test('a disk was full', async () => {
  const prepare = ({ path }) => {
    mkdirSync(path('c'));
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=3M', 'none', path('c')]);
    onTestFinished(() => void execFileSync('umount', ['--lazy', path('c')]));
  };
  const { start, status, file, path, followAdvice } = await repository({ happy: 3, prepare });
  file('in/large', 6_000_000);
  await givenUpAfter(1, start('backup', 'in'));

  expect(troubleIn(await status())).toEqual({
    outcome: 'failed',
    cause: expect.stringMatching(/^nas was full .*No snapshot was saved\.$/),
    remedy: 'Make room on nas, or add a server. Then run restic again.',
  });
  execFileSync('mount', ['-o', 'remount,size=64M', path('c')]);
  await followAdvice();
});

test.each(['the server', 'restic'])('%s was killed', async (victim) => {
  const store = await s3.bucket();
  const { start, status, path, run, followAdvice } = await repository({ prepare: () => store.url });
  const running = start('backup', 'in');
  await new Promise((arrived) => {
    store.proxy.decide = ({ operation, key }) =>
      operation === 'Put' && key.startsWith('shares/') ? new Promise(() => arrived()) : undefined;
  });
  const activity = async () => (await run(['runs', '--json'])).records.at(-1).activity;
  await expect.poll(activity).toBe('backup');
  if (victim === 'the server') process.kill(Number(readFileSync(path('pid'), 'utf8')), 'SIGKILL');
  running.child.kill('SIGKILL');
  await running;
  store.proxy.decide = () => undefined;

  const how =
    victim === 'restic' ? 'It was stopped before it had finished' : 'Its process was killed';
  const text = await status();
  expect(troubleIn(text)).toEqual({
    outcome: 'interrupted',
    cause: expect.stringMatching(`^${how}.*No snapshot was saved`),
    remedy: 'Run restic again.',
  });
  expect(text).not.toMatch(/resume/i);
  await followAdvice();
});

test('a wrong password is no success', async () => {
  const { start, status, path } = await repository();
  writeFileSync(path('wrong'), 'wrong');
  expect(await start('--password-file', 'wrong', 'backup', 'in')).toMatchObject({ code: 1 });
  expect(troubleIn(await status())).toMatchObject({
    outcome: 'failed',
    cause: expect.stringContaining('password'),
  });
});

test('a listening server makes a run of each backup, also of two at once', async () => {
  const { home, run, start, file } = await repository();
  const { url } = await serve(home);
  const on = (name, ...args) => start('-r', `rest:${url}${name}/`, ...args);
  const names = ['ann', 'ben'];
  await Promise.all(names.map((name) => on(name, 'init')));
  file('other/file', 5000);
  await Promise.all([on('ann', 'backup', 'in'), on('ben', 'backup', 'other')]);

  const backups = async () =>
    (await run(['runs', '--json'])).records
      .filter(
        ({ label, activity, outcome }) =>
          label !== 'v:' && activity === 'backup' && outcome === 'ok',
      )
      .sort((left, right) => left.label.localeCompare(right.label));
  await expect.poll(backups).toMatchObject([{ label: 'v:ann' }, { label: 'v:ben' }]);
  const [ann, ben] = (await backups()).map(({ servers }) => servers[0].bytesSent);
  expect(ann + ben).toBeGreaterThan(1_500_000);
});
