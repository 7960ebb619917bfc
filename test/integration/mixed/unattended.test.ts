// A disk, an SFTP server and a bucket that look after themselves, under the tools that run and watch them.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { promisify } from 'node:util';
import bcrypt from 'bcryptjs';
import { expect, onTestFinished, test } from 'vitest';
import { emptyFixture } from '../../cli/cli-fixture.js';
import { BIN } from '../../support/cli.js';
import { describeTree } from '../../support/describe-tree.js';
import { restic, startRestic } from '../../support/restic.js';
import { s3Error } from '../../support/s3-proxy.js';
import { useS3Server } from '../s3/fixture.js';
import { useSshd } from '../sftp/fixture.js';

const EXAMPLES = 'docs/examples';
const PROMTOOL = '.cache/promtool/usr/bin/promtool';

const s3 = useS3Server('rclone');
const sshd = useSshd();
const execute = promisify(execFile);

async function expectGoodMetrics(text) {
  const checking = execute(PROMTOOL, ['check', 'metrics']);
  checking.child.stdin.end(text);
  expect(await checking).toEqual({ stdout: '', stderr: '' });
}

async function threePlaces() {
  const fixture = emptyFixture();
  const store = await s3.bucket();
  for (const name of ['disk', 'nas']) mkdirSync(fixture.path(name));
  const sftp = (name) => `${sshd.url(fixture.path(name))}?sshConfig=${sshd.sshConfig}`;
  const init = (nas = 'nas') =>
    fixture.run([
      'init',
      '--survive',
      '1',
      fixture.path('disk'),
      sftp(nas),
      `${store.url}&id=bucket`,
    ]);
  return { ...fixture, store, init };
}

/** A vault `backups` on three folders, and the examples with this machine's paths in them. */
async function exampleHome() {
  const fixture = emptyFixture();
  const { home, path, run, file } = fixture;
  const places = [...'abc'].map((name) => path(name));
  for (const place of [...places, path('metrics')]) mkdirSync(place);
  await run(['init', '--survive', '1', ...places]);
  await run(['vault', 'create', 'backups']);
  await run(['put', file('photo'), '--as', 'backups:photo']);
  const example = (name) =>
    readFileSync(`${EXAMPLES}/${name}`, 'utf8')
      .replaceAll('/usr/local/bin/waybill', `${process.execPath} ${BIN}`)
      .replaceAll('/var/lib/waybill', home)
      .replaceAll('/var/lib/prometheus/node-exporter', path('metrics'))
      .replace(':8000', ':0');
  const commandOf = (unit) => /^ExecStart=((?:.*\\\n)*.*)/m.exec(example(unit))[1];
  return { ...fixture, example, commandOf, env: { ...process.env, WAYBILL_HOME: home } };
}

test('init tries every place, and makes nothing until all work', async () => {
  const { init, store, home, path } = await threePlaces();
  store.proxy.decide = () => s3Error(403, 'InvalidAccessKeyId');
  expect(await init()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('InvalidAccessKeyId'),
  });
  store.proxy.decide = ({ operation }) =>
    operation === 'Put' ? s3Error(403, 'AccessDenied') : undefined;
  expect(await init()).toMatchObject({ code: 1, stderr: expect.stringContaining('AccessDenied') });
  store.proxy.decide = () => undefined;
  expect(await init('unmounted')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no folder'),
  });
  expect(existsSync(home)).toBe(false);
  expect(readdirSync(path('disk'))).toEqual([]);
  expect(await store.bucket.keys()).toEqual([]);

  store.proxy.decide = ({ operation }) =>
    operation === 'Delete' ? s3Error(403, 'AccessDenied') : undefined;
  expect(await init()).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('refuses deletions'),
  });
});

test('restic backs up with a place down, and one maintain then gives safe with no surplus', async () => {
  const { init, store, home, path, run, file, sharesOn } = await threePlaces();
  await init();
  await run(['vault', 'create', 'v']);
  const options = { home, cwd: path() };
  const backUp = () => startRestic(['-r', 'rclone:v', 'backup', 'in'], options);
  const maintain = async () => (await run(['maintain', '--json'])).records[0];
  await restic(['-r', 'rclone:v', 'init'], options);
  file('in/old', 100_000);
  await backUp();

  store.proxy.decide = () => 'drop';
  file('in/new', 5_000_000);
  expect((await backUp()).stderr).toContain('This run is degraded');
  expect(await maintain()).toMatchObject({ verdict: 'degraded', tolerableLosses: 0, bytesSent: 0 });

  store.proxy.decide = () => undefined;
  const { files, ...result } = await maintain();
  expect(result).toMatchObject({ verdict: 'safe', tolerableLosses: 1 });
  const inBucket = (await store.bucket.keys()).filter((key) => key.startsWith('shares/'));
  for (const shares of [sharesOn('disk'), sharesOn('nas'), inBucket]) {
    expect(shares).toHaveLength(files);
  }
  rmSync(path('disk'), { recursive: true });
  await restic(['-r', 'rclone:v', 'restore', 'latest', '--target', 'out'], options);
  expect(describeTree(path('out/in'))).toEqual(describeTree(path('in')));
});

test('after a pack of restic is lost, the advice leads to snapshots that restore', async () => {
  const { home, path, run, file, sharesOn } = await exampleHome();
  const runRestic = (...args) =>
    restic(['-r', 'rclone:backups:laptop', ...args], { home, cwd: path() });
  file('in/large', 3_000_000);
  await runRestic('init');
  await runRestic('backup', 'in');
  for (const share of [...sharesOn('a'), ...sharesOn('b')]) {
    if (statSync(share).size > 1_000_000) rmSync(share);
  }
  const [{ lostNames, nextStep }] = (await run(['maintain', '--json'])).records;
  expect(nextStep).toMatch(/waybill rm.*rebuild-index.*--force/);

  await run(['rm', ...lostNames]);
  await runRestic('rebuild-index');
  await runRestic('backup', '--force', 'in');
  expect(await run(['maintain'])).toMatchObject({ code: 0 });
  await runRestic('restore', 'latest', '--target', 'out');
  expect(describeTree(path('out/in'))).toEqual(describeTree(path('in')));
});

test("systemd accepts the example units, and the timer's command works", async () => {
  const { path, example, commandOf, env } = await exampleHome();
  const units = readdirSync(EXAMPLES).filter((name) => /\.(service|timer)$/.test(name));
  for (const name of units) writeFileSync(path(name), example(name));
  const verify = ['verify', '--recursive-errors=no', ...units.map((name) => path(name))];
  expect((await execute('systemd-analyze', verify)).stderr).not.toContain('waybill');
  const { stdout } = await execute('sh', ['-c', commandOf('waybill-maintain.service')], { env });
  expect(stdout).toContain('safe: ');
});

test('the example crontab is silent while all is well, and writes metrics that promtool accepts', async () => {
  const { path, example, env } = await exampleHome();
  const jobs = example('crontab').match(/^[^#\n].*/gm);
  const [maintain, metrics] = jobs.map((line) => /^(?:[\d*/]+ ){5}([^%]+)$/.exec(line)[1]);
  const outputOf = async (job) => (await execute('sh', ['-c', job], { env })).stdout;
  expect(await outputOf(maintain)).toBe('');
  rmSync(path('c'), { recursive: true });
  expect(await outputOf(maintain)).toContain('c has been away');

  expect(await outputOf(metrics)).toBe('');
  const text = readFileSync(path('metrics/waybill.prom'), 'utf8');
  await expectGoodMetrics(text);
  expect(text).toContain('waybill_verdict{verdict="degraded"} 1\n');
  expect(text).toContain('waybill_server_up{server="c"} 0\n');
});

test('the example server maintains by itself, and gives its users the metrics', async () => {
  const { home, commandOf, env } = await exampleHome();
  writeFileSync(`${home}/users`, `ann:${bcrypt.hashSync('secret', 4)}\n`);
  const server = spawn('sh', ['-c', `exec ${commandOf('waybill-serve.service')}`], { env });
  onTestFinished(() => void server.kill('SIGKILL'));
  let log = '';
  server.stderr.on('data', (text) => (log += text));
  await expect
    .poll(() => log, { timeout: 120_000 })
    .toMatch(/Maintenance: Checked 1 file.*\nsafe: /);

  const url = `${/rest:(\S+)/.exec(log)[1]}metrics`;
  expect((await fetch(url)).status).toBe(401);
  const reply = await fetch(url, { headers: { authorization: `Basic ${btoa('ann:secret')}` } });
  const text = await reply.text();
  await expectGoodMetrics(text);
  expect(text).toContain('waybill_vault_safe{vault="backups"} 1\n');
  server.kill('SIGTERM');
  expect(await once(server, 'close')).toEqual([0, null]);
});
