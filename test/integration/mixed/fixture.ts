import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { addServer, initHome } from '../../../dist/src/index.js';
import { scratch, useS3Server } from '../s3/fixture.js';
import { runCli, startCli } from '../../support/cli.js';
import { content } from '../../support/simulated-fixture.js';
import { startTahoeGrid } from '../../support/tahoe-grid.js';

export async function succeeded(home, ...args) {
  const { code, stderr, records } = await runCli([...args, '--json'], { home });
  expect(code, stderr).toBe(0);
  return records;
}

/** Starts `serve restic v` on loopback, and resolves once it listens. */
export async function serve(home, listen = '127.0.0.1:0', ...flags) {
  const args = ['serve', 'restic', 'v', '--json', '--no-auth', '--listen', listen, ...flags];
  const server = startCli(args, { home });
  onTestFinished(() => void server.child.kill('SIGKILL'));
  const [line] = await once(server.child.stderr, 'data');
  return { ...server, url: JSON.parse(line).url };
}

/** Gives a function that makes a vault `v` on a folder, a Tahoe-LAFS server and a bucket, at 2-of-3. */
export function useMixedGrid(s3ServerName = 'Ceph') {
  const s3 = useS3Server(s3ServerName);
  let grid;
  beforeAll(async () => {
    grid = await startTahoeGrid({ servers: 1 });
  });
  afterAll(() => grid?.stop());

  return async () => {
    const { at } = await scratch(0);
    const store = await s3.bucket();
    const [tahoe] = grid.servers;
    const urls = [at('folder'), tahoe.nurl, store.url];
    const homeWith = async (name, servers) => {
      await initHome({ home: at(name), needed: 2, happy: 3, total: 3 });
      for (const server of servers) await addServer(at(name), server);
      return at(name);
    };
    const home = await homeWith('home', urls);
    const [{ key }] = await succeeded(home, 'vault', 'create', 'v');
    /** A new home, which lacks the server at the index `lost`. */
    const recovered = async (lost) => {
      const other = await homeWith(
        `without-${lost}`,
        urls.filter((_, index) => index !== lost),
      );
      await succeeded(other, 'vault', 'open', 'v', '--key', key);
      return other;
    };
    const write = (name, size, seed) => {
      mkdirSync(dirname(at(name)), { recursive: true });
      writeFileSync(at(name), content(size, seed));
    };
    return { at, write, store, tahoe, home, recovered };
  };
}
