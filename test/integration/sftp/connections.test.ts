import { execFile } from 'node:child_process';
import { copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { newCall } from '../../../src/testing/conformance/share-fixture.js';
import {
  eventually,
  MIB,
  proxyTo,
  remoteFolder,
  scratch,
  sshdForTest,
  useSshd,
  withWrites,
} from './fixture.js';

const sshd = useSshd();

/** The running `ssh` processes whose arguments name this config. */
function processesUsing(sshConfig) {
  return readdirSync('/proc').filter((pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8').startsWith(`ssh\0-F\0${sshConfig}\0`);
    } catch {
      return false;
    }
  });
}

async function throughProxy(server = sshd) {
  const proxy = await proxyTo(server);
  const sshConfig = server.configWith();
  return { proxy, sshConfig, ...(await remoteFolder(server, { port: proxy.port, sshConfig })) };
}

test('requests share one connection, which is made at the first and ended by close', async () => {
  const { proxy, trial, server, sshConfig } = await throughProxy();
  expect(proxy.connections).toBe(0);
  await Promise.all([0, 1, 2, 3].map((share) => trial.store(share)));
  expect(proxy.connections).toBe(1);
  expect(processesUsing(sshConfig).length).toBe(1);
  await server.close();
  expect(processesUsing(sshConfig)).toEqual([]);
  await expect(trial.list()).rejects.toThrow(/closed/);
});

test('a write whose connection breaks fails, and the share goes on from the write before', async () => {
  const { proxy, trial } = await throughProxy();
  await withWrites(trial, 3, MIB).begin(0, 1);
  await trial.probe(0);
  async function* body() {
    yield trial.content(0).subarray(MIB, 1.5 * MIB);
    proxy.cut();
    yield trial.content(0).subarray(1.5 * MIB, 2 * MIB);
  }
  await trial.assertFails(trial.append(0, 1, { body: body() }), 'transient');
  expect(await trial.probe(0)).toEqual({ found: 'ours', offset: MIB });
  await trial.finish(0);
  expect(proxy.connections).toBe(2);
});

test('a connection that was lost while idle costs no request', async () => {
  const { proxy, trial, sshConfig, partials } = await throughProxy();
  await trial.begin(0, 1);
  await eventually(() => partials()[0]).toMatch(/\.70001$/);
  const [pid] = processesUsing(sshConfig);
  proxy.cut();
  await eventually(() => existsSync(`/proc/${pid}`)).toBe(false);
  expect(await trial.append(0, 1)).toBe('partial');
  await trial.finish(0);
});

test('a server that was down is used once it is back', async () => {
  const server = await sshdForTest();
  const { trial, skip } = await remoteFolder(server);
  await server.stop();
  await trial.assertFails(trial.list(), 'transient');
  await server.start();
  skip(1000);
  await trial.store(0);
});

test('a silent connection is replaced when a caller gives up on it, and a slow one is not', async () => {
  const { proxy, trial, server, skip } = await throughProxy();
  const giveUpAfter = async (ms) => {
    const caller = new AbortController();
    const listing = server.list(trial.storageIndex, caller);
    await new Promise(setImmediate);
    skip(ms);
    caller.abort();
    await expect(listing).rejects.toThrow(/abandoned/);
  };
  await trial.list();
  proxy.link.roundTripMs = 500;
  await giveUpAfter(0);
  proxy.link.roundTripMs = 0;
  await trial.list();
  expect(proxy.connections).toBe(1);

  proxy.link.roundTripMs = 600_000;
  await giveUpAfter(15_000);
  proxy.link.roundTripMs = 0;
  await trial.list();
  expect(proxy.connections).toBe(2);
});

test('a write sends 2 MiB before any of it is confirmed, and reports progress', async () => {
  const { proxy, trial } = await throughProxy();
  await withWrites(trial, 2, 2 * MIB).begin(0, 1);
  let confirmed = 0;
  let confirmedAtEnd = undefined;
  async function* body() {
    yield trial.content(0).subarray(2 * MIB);
    confirmedAtEnd = confirmed;
  }
  const call = { ...newCall(), onProgress: () => confirmed++ };
  expect(await trial.append(0, 1, { body: body() }, call)).toBe('complete');
  expect(confirmedAtEnd).toBe(0);
  expect(proxy.connections).toBe(1);
  expect(confirmed).toBeGreaterThan(64);
});

test('long writes do without a second connection that is refused, and ask for it once', async () => {
  const { proxy, trial, sshConfig } = await throughProxy();
  await withWrites(trial, 4, 3 * MIB).allocate(0);
  copyFileSync(sshd.configWith(`IdentityFile ${sshd.newKey('stranger')}`), sshConfig);
  await trial.append(0, 0);
  await eventually(() => [proxy.connections, processesUsing(sshConfig).length]).toEqual([2, 1]);
  await trial.finish(0);
  expect(proxy.connections).toBe(2);
});

test('a program that never calls close still exits, and its ssh with it', async () => {
  const { path, identity } = await remoteFolder(sshd);
  const options = { url: sshd.url(path), identity, sshConfig: sshd.configWith() };
  const dist = new URL('../../../dist/src/', import.meta.url);
  const program = scratch()('program.mjs');
  writeFileSync(
    program,
    `import { sftpServer } from '${dist}storage/sftp/sftp-server.js';
     import { ShareFixture } from '${dist}testing/conformance/share-fixture.js';
     const trial = new ShareFixture(sftpServer(${JSON.stringify(options)}), 'large');
     await trial.store(0);
     await trial.begin(1, 1);
     console.log(await trial.list());`,
  );
  const { stdout } = await promisify(execFile)(process.execPath, [program], {
    timeout: 60_000,
    env: { ...process.env, FORCE_COLOR: '0' },
  });
  expect(stdout).toBe('[ 0 ]\n');
  await eventually(() => processesUsing(options.sshConfig)).toEqual([]);
});
