// A vault on a disk, an SFTP server and a real bucket, on its bad days.
import { readFileSync, renameSync, rmSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { addServer, initHome, openWaybill } from '../../../dist/src/index.js';
import { openVault } from '../../../dist/src/vault/index.js';
import { runCli } from '../../support/cli.js';
import { describeTree } from '../../support/describe-tree.js';
import { restic } from '../../support/restic.js';
import { s3Error } from '../../support/s3-proxy.js';
import { content } from '../../support/simulated-fixture.js';
import { scratch, useS3Server } from '../s3/fixture.js';
import { useSshd } from '../sftp/fixture.js';
import { succeeded } from './fixture.js';

const VERSIONING = '<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>';

const s3 = useS3Server('Ceph');
const sshd = useSshd();

async function threePlaces(needed = 2) {
  const { at } = await scratch(0);
  const store = await s3.bucket();
  const home = at('home');
  const sftp = `${sshd.url(at('nas'))}?sshConfig=${sshd.sshConfig}`;
  await initHome({ home, folders: [at('disk'), sftp], needed, happy: 3, total: 3 });
  await addServer(home, store.url, { id: 'bucket' });
  const [{ key }] = await succeeded(home, 'vault', 'create', 'v');
  await mkdir(at('in'));
  await writeFile(at('in/large'), content(6 * 2 ** 20));
  await writeFile(at('in/small'), content(3000));
  const runRestic = (inHome, ...args) =>
    restic(['-r', 'rclone:v', ...args], { home: inHome, cwd: at('.') });
  const restore = async (inHome, ...flags) => {
    rmSync(at('out'), { recursive: true, force: true });
    const serve = ['-o', `rclone.args=serve restic --stdio ${flags.join(' ')}`.trim()];
    await runRestic(inHome, ...serve, 'restore', 'latest', '--target', 'out');
    expect(describeTree(at('out/in'))).toEqual(describeTree(at('in')));
  };
  return { at, store, home, key, sftp, runRestic, restore };
}

test('the key and any one address restore a snapshot, also after everything was pruned', async () => {
  const { at, store, home, key, sftp, runRestic, restore } = await threePlaces();
  await runRestic(home, 'init');
  await runRestic(home, 'backup', 'in');
  const recover = async (name, place) => {
    const [{ servers }] = await succeeded(at(name), 'vault', 'recover', 'v', place, '--key', key);
    expect(servers.map(({ needs }) => needs)).toEqual([null, null, null]);
    return at(name);
  };
  for (const [index, place] of [at('disk'), sftp, store.url].entries()) {
    await restore(await recover(`machine-${index}`, place));
  }

  const before = new Date().toISOString();
  const [{ id }] = JSON.parse(await runRestic(home, 'snapshots', '--json'));
  await runRestic(home, 'forget', id, '--prune');
  await succeeded(home, 'gc');
  expect(await succeeded(home, 'ls', 'v:data/')).toEqual([]);
  rmSync(home, { recursive: true });

  const later = await recover('later', sftp);
  await restore(later, '--at', before);
  await succeeded(later, 'vault', 'open', 'v', '--take-over');
  await succeeded(later, 'undelete', '-r', 'v:', '--at', before);
  await succeeded(later, 'gc', '--grace', '0s');
  await runRestic(later, 'check', '--read-data');
  await restore(later);
});

test('restic restores from the last place of a mirror, and cannot write there', async () => {
  const { at, store, home, key, runRestic, restore } = await threePlaces(1);
  await runRestic(home, 'init');
  await runRestic(home, 'backup', 'in');
  for (const place of ['disk', 'nas']) renameSync(at(place), at(`lost-${place}`));
  await succeeded(at('new'), 'vault', 'recover', 'v', store.url, '--key', key);
  store.operations();

  await restore(at('new'), '--allow-incomplete');

  expect(new Set(store.operations())).toEqual(new Set(['ListObjects', 'Get']));
});

test('gc does not call freed what a versioned bucket only hides', async () => {
  const { at, store, home } = await threePlaces();
  await store.bucket.ask('PUT', '', { versioning: '' }, VERSIONING);
  await succeeded(home, 'put', at('in/large'), '--as', 'v:a');
  await succeeded(home, 'rm', 'v:a');

  const [{ freedBytes, hiddenBytes }] = await succeeded(home, 'gc', '--grace', '0s');

  expect(hiddenBytes).toBeGreaterThan(3 * 2 ** 20);
  expect(freedBytes).toBe(2 * hiddenBytes);
  const versions = String(await store.bucket.ask('GET', '', { versions: '' }));
  const sizes = [...versions.matchAll(/<Size>(\d+)</g)].map(([, size]) => Number(size));
  expect(Math.max(...sizes)).toBeGreaterThanOrEqual(hiddenBytes);
});

test('a bucket that refuses DELETE gets few records, is named, and is cleared once it allows it', async () => {
  const { at, store, home } = await threePlaces();
  const records = async () =>
    (await store.bucket.keys()).filter((key) => key.startsWith('records/'));
  store.proxy.decide = ({ operation }) =>
    operation === 'Delete' ? s3Error(403, 'AccessDenied') : undefined;
  const waybill = await openWaybill({ home });
  const vault = await openVault(waybill, 'v');
  for (let count = 0; count < 50; count++) await vault.put('a', { bytes: Buffer.from(`${count}`) });
  await waybill.close();
  await succeeded(home, 'put', at('in/small'), '--as', 'v:b');

  expect((await records()).length).toBeLessThanOrEqual(32);
  const { code, stdout } = await runCli(['check', 'v:'], { home });
  expect(code).toBe(4);
  expect(stdout).toContain('bucket: It refuses to delete old records');

  store.proxy.decide = () => undefined;
  await succeeded(home, 'repair', 'v:');
  expect(await records()).toHaveLength(1);
  expect((await runCli(['get', 'v:b', '-'], { home })).bytes).toEqual(readFileSync(at('in/small')));
});
