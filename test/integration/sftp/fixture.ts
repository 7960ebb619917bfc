import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { markFolder } from '../../../src/storage/folder/folder-marker.js';
import { sftpServer } from '../../../src/storage/sftp/sftp-server.js';
import { ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { runCli } from '../../support/cli.js';
import { startProxy } from '../../support/proxy.js';
import { startSshd } from '../../support/sshd.js';

export const MIB = 2 ** 20;

/** A server for all the tests of a file. */
export function useSshd(options?) {
  const sshd = {};
  beforeAll(async () => void Object.assign(sshd, await startSshd(options)));
  afterAll(() => sshd.remove?.());
  return sshd;
}

export async function sshdForTest(options?) {
  const sshd = await startSshd(options);
  onTestFinished(() => sshd.remove());
  return sshd;
}

export async function proxyTo(sshd, options = {}) {
  const proxy = await startProxy({ port: sshd.port, ...options });
  onTestFinished(() => proxy.stop());
  return proxy;
}

/** Returns a function that gives paths in a new directory. */
export function scratch() {
  const root = mkdtempSync(join(tmpdir(), 'waybill-sftp-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  return (...names) => join(root, ...names);
}

/** A marked folder on a server, and a client whose clock can be put forward with `skip`. */
export async function remoteFolder(sshd, { port = sshd.port, sshConfig = sshd.sshConfig } = {}) {
  const path = scratch()('disk');
  const identity = await markFolder(path);
  let skippedMs = 0;
  const clock = { ...systemClock, now: () => Date.now() + skippedMs };
  const connect = () => {
    const server = sftpServer({ url: sshd.url(path, port), identity, sshConfig, clock });
    onTestFinished(() => server.close());
    return server;
  };
  const server = connect();
  const trial = new ShareFixture(server, 'large');
  const bucket = join(path, 'shares', trial.storageIndex.slice(0, 2), trial.storageIndex);
  const skip = (ms) => (skippedMs += ms);
  return { path, identity, connect, server, trial, bucket, skip, partials: () => partialsIn(path) };
}

export function partialsIn(path) {
  const incoming = join(path, 'shares', 'incoming');
  return existsSync(incoming) ? readdirSync(incoming) : [];
}

/** Makes a share of `count` writes of this length. */
export function withWrites(trial, count, length) {
  const writes = Array.from({ length: count }, (_, step) => ({ offset: step * length, length }));
  return Object.assign(trial, { shareBytes: count * length, writes });
}

export async function succeeded(home, ...args) {
  const { code, stderr, records } = await runCli([...args, '--json'], { home });
  expect(code, stderr).toBe(0);
  return records;
}

export const eventually = (read) => expect.poll(read, { interval: 5, timeout: 50_000 });
