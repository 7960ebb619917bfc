import fs from 'node:fs';
import { expect, test } from 'vitest';
import { runCli, startCli } from '../../support/cli.js';
import { describeTree } from '../../support/describe-tree.js';
import { content } from '../../support/simulated-fixture.js';
import { NO_EXTENSIONS } from '../../support/sshd.js';
import {
  eventually,
  MIB,
  partialsIn,
  proxyTo,
  scratch,
  sshdForTest,
  succeeded,
  useSshd,
} from './fixture.js';

const sshd = useSshd();
const remote = (path, server = sshd, port?) =>
  `${server.url(path, port)}?sshConfig=${server.sshConfig}`;

async function newHome(home, needed, ...folders) {
  const shares = ['--needed', needed, '--happy', folders.length, '--total', folders.length];
  await succeeded(home, 'init', ...shares.map(String), '--folder', ...folders);
  return home;
}

const restored = async (home, name) => (await runCli(['get', name, '-'], { home })).bytes;
const syncedBytes = (disk) =>
  Math.max(0, ...partialsIn(disk).map((name) => Number(name.split('.').pop())));

/** Starts to put 24 MiB over a narrow link, and resolves once a quarter of it is recorded. */
async function partWay(server) {
  const at = scratch();
  const proxy = await proxyTo(server, { bytesPerSecond: 8 * MIB });
  const home = await newHome(at('home'), 1, remote(at('disk'), server, proxy.port));
  const bytes = content(24 * MIB);
  fs.writeFileSync(at('file'), bytes);
  const put = startCli(['put', at('file'), '--json'], { home });
  await eventually(() => syncedBytes(at('disk'))).toBeGreaterThan(6 * MIB);
  return { at, proxy, home, bytes, put };
}

test.each([
  ['OpenSSH', undefined],
  ['a server without extensions', NO_EXTENSIONS],
])('after SIGKILL, an upload to %s resumes inside its share', async (_, subsystem) => {
  const { at, proxy, home, bytes, put } = await partWay(await sshdForTest({ subsystem }));
  put.child.kill('SIGKILL');
  expect((await put.done).signal).toBe('SIGKILL');
  proxy.cut();
  const kept = syncedBytes(at('disk'));
  const sentBefore = proxy.bytesUp;
  proxy.link.bytesPerSecond = Infinity;

  const [{ cap }] = await succeeded(home, 'resume');

  expect(proxy.bytesUp - sentBefore).toBeLessThan(bytes.length - kept + MIB / 2);
  expect(await restored(home, cap)).toEqual(bytes);
  expect(partialsIn(at('disk'))).toEqual([]);
});

test('an upload reconnects, and can be finished with the disk plugged in', async () => {
  const { at, proxy, home, bytes, put } = await partWay(sshd);
  const before = syncedBytes(at('disk'));
  proxy.cut();
  await eventually(() => syncedBytes(at('disk'))).toBeGreaterThan(before);
  put.child.kill('SIGKILL');
  await put.done;
  await proxy.stop();
  const [name] = partialsIn(at('disk'));
  const { ino } = fs.statSync(at('disk/shares/incoming', name));

  await succeeded(home, 'server', 'replace', '127.0.0.1', at('disk'));
  const [{ cap }] = await succeeded(home, 'resume');

  expect(await restored(home, cap)).toEqual(bytes);
  expect(fs.statSync(at('disk/shares', name.slice(0, 2), name.slice(0, 26), '0')).ino).toBe(ino);
});

test('a vault is written over SFTP and as folders in turn, restores without a server, and empties', async () => {
  const at = scratch();
  const disks = ['a', 'b', 'c'].map((name) => at(name));
  const [a, b, c] = disks;
  const home = await newHome(at('home'), 2, remote(a), remote(b), c);
  const [{ key }] = await succeeded(home, 'vault', 'create', 'v');
  fs.mkdirSync(at('tree/sub'), { recursive: true });
  for (let file = 0; file < 20; file++) {
    fs.writeFileSync(at(`tree/sub/${file}`), content(3000, file));
  }
  fs.writeFileSync(at('file'), content(3 * MIB));
  await succeeded(home, 'put', '-r', at('tree'), '--as', 'v:tree');

  const ids = (await succeeded(home, 'server', 'list')).map(({ id }) => id);
  for (const [index, place] of [a, b, remote(c)].entries()) {
    await succeeded(home, 'server', 'replace', ids[index], place);
  }
  const kinds = (await succeeded(home, 'server', 'list')).map(({ kind }) => kind);
  expect(kinds).toEqual(['folder', 'folder', 'sftp']);
  await succeeded(home, 'put', at('file'), '--as', 'v:file');

  // Each of these homes reads what was written in the other way, and has no share to spare.
  for (const [index, places] of [
    [a, remote(c)],
    [remote(b), c],
  ].entries()) {
    const other = at(`other-${index}`);
    for (const place of places) await succeeded(other, 'server', 'add', place);
    await succeeded(other, 'vault', 'open', 'v', '--key', key);
    await succeeded(other, 'get', '-r', 'v:tree', at(`out-${index}`));
    expect(describeTree(at(`out-${index}`))).toEqual(describeTree(at('tree')));
    expect(await restored(other, 'v:file')).toEqual(content(3 * MIB));
  }

  await succeeded(home, 'rm', 'v:tree', 'v:file');
  await succeeded(home, 'gc', '--grace', '0s');
  for (const disk of disks) {
    const entries = fs.readdirSync(disk, { recursive: true, withFileTypes: true });
    const tops = entries
      .filter((entry) => entry.isFile())
      .map(({ parentPath }) => parentPath.slice(disk.length).split('/')[1]);
    expect(tops.toSorted()).toEqual(['records', 'waybill-id']);
  }
});

test('one disk counts once, whether it is added by its path or its URL', async () => {
  const at = scratch();
  const add = async (...args) => (await succeeded(at('home'), 'server', 'add', ...args))[0];
  expect(await add(remote(at('deep/er')), '--weight', 'capacity')).toMatchObject({
    added: true,
    warnings: [],
    weight: (fs.statfsSync(at('.')).blocks * fs.statfsSync(at('.')).bsize) / 2 ** 40,
  });
  expect(await add(remote(at('deep/er')))).toMatchObject({ added: false, warnings: [] });
  expect(await add(at('deep/er'))).toMatchObject({
    added: false,
    warnings: [expect.stringContaining('server replace')],
  });
  expect(fs.readdirSync(at('deep/er'))).toEqual(['waybill-id']);
});

test("a path with ~ starts in the account's home, and an entry needs no identity", async () => {
  const at = scratch();
  const server = await sshdForTest({ subsystem: `internal-sftp -d ${at('.')}` });
  const home = await newHome(at('home'), 1, remote('/~/my disk', server), at('local'));
  const config = fs.readFileSync(at('home/config.yaml'), 'utf8');
  fs.writeFileSync(at('home/config.yaml'), config.replace(/ +identity: .*\n/g, ''));
  fs.writeFileSync(at('file'), content(5000));
  const [{ cap, happiness }] = await succeeded(home, 'put', at('file'));
  expect(happiness).toBe(2);
  expect(fs.existsSync(at('my disk/shares'))).toBe(true);

  await server.stop();
  expect(await restored(home, cap)).toEqual(content(5000));
  const { stderr } = await runCli(['server', 'list'], { home });
  expect(stderr.replace(/\s+/g, ' ')).toMatch(/is offline: .*Connection refused/);
});

test('a lost disk is marked again only by server replace, and is then repaired', async () => {
  const at = scratch();
  const home = await newHome(at('home'), 1, remote(at('disk')), at('local'));
  fs.writeFileSync(at('file'), content(MIB));
  const [{ cap }] = await succeeded(home, 'put', at('file'));
  fs.rmSync(at('disk'), { recursive: true });

  const [{ warnings }] = await succeeded(home, 'server', 'add', remote(at('disk')));
  expect(warnings).toEqual([expect.stringContaining('server replace')]);
  expect((await runCli(['server', 'replace', '127.0.0.1'], { home })).stderr).toContain(
    'no folder',
  );
  expect(fs.existsSync(at('disk'))).toBe(false);
  fs.mkdirSync(at('disk'));
  await succeeded(home, 'server', 'replace', '127.0.0.1');
  await succeeded(home, 'repair', '--all');

  fs.rmSync(at('local'), { recursive: true });
  expect(await restored(home, cap)).toEqual(content(MIB));
});
