import { spawn } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { openWaybill } from '../../../dist/src/index.js';
import { s3Server } from '../../../src/storage/s3/s3-server.js';
import { ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { createBucket } from '../../support/s3-bucket.js';
import { startS3Proxy } from '../../support/s3-proxy.js';
import { S3_SERVERS } from '../../support/s3-servers.js';

export const MIB = 2 ** 20;

export const SERVER_NAMES = Object.keys(S3_SERVERS);

export const useRadosgw = () => useS3Server('Ceph');

/** One server for the tests of a suite. Each test takes buckets of its own, behind proxies. */
export function useS3Server(name) {
  const fixture = {
    /** The server behind the proxies. */
    real: undefined,
    async bucket(options = {}) {
      const bucket = await createBucket(fixture.real);
      const proxy = await startS3Proxy(fixture.real);
      onTestFinished(() => proxy.stop());
      const entry = { ...bucket.options(proxy.port), ...options };
      const connect = (changes = {}) => {
        const server = s3Server({ ...entry, ...changes });
        onTestFinished(() => server.close());
        return server;
      };
      const server = connect();
      const small = new ShareFixture(server, 'small');
      const large = new ShareFixture(server, 'large');
      /** The operations since it was last called, less those that depend on the machine's speed. */
      const operations = () =>
        proxy.log
          .splice(0)
          .flatMap(({ operation }) => (operation === 'HasUpload' ? [] : operation));
      const { url: address, ...query } = entry;
      const url = `${address}?${new URLSearchParams(query)}`;
      return { bucket, proxy, entry, url, connect, server, small, large, operations };
    },
  };
  beforeAll(async () => {
    fixture.real = await S3_SERVERS[name]();
  });
  afterAll(() => fixture.real?.stop());
  return fixture;
}

/** A temporary directory with a file of seeded bytes in it. */
export async function scratch(fileBytes) {
  const directory = await mkdtemp(join(tmpdir(), 'waybill-s3-'));
  onTestFinished(() => rm(directory, { recursive: true, force: true }));
  const at = (name) => join(directory, name);
  const seed = Buffer.alloc(16, 7);
  const content = createCipheriv('aes-128-ctr', seed, seed).update(Buffer.alloc(fileBytes));
  await writeFile(at('file'), content);
  return { at, path: at('file'), content };
}

export async function open(at, options) {
  const secrets = { convergence: Buffer.alloc(32, 1), secret: Buffer.alloc(32, 2) };
  const journal = at('journal.sqlite');
  const waybill = await openWaybill({ journal, secrets, timeoutMs: 120_000, ...options });
  onTestFinished(() => waybill.close());
  return waybill;
}

/** A file as these servers alone give it back. */
export async function restore(cap, servers) {
  const waybill = await openWaybill({ servers, timeoutMs: 120_000 });
  try {
    return Buffer.concat(await waybill.getStream(cap).toArray());
  } finally {
    await waybill.close();
  }
}

/** Uploads in a process of its own, which prints the result. */
export function startPut(home, path) {
  const script = fileURLToPath(new URL('put-process.js', import.meta.url));
  const child = spawn(process.execPath, [script, home, path], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  return child;
}

/** The parts that reached a proxy. */
export const partsSent = ({ log }) =>
  log.filter(({ operation }) => operation === 'PutPart').map(({ part }) => part);

/** Resolves when a part arrives, and never lets it through. */
export function holdPart(proxy, number) {
  return new Promise((arrived) => {
    proxy.decide = ({ part }) => (part === number ? new Promise(() => arrived()) : undefined);
  });
}

export async function expectEmpty({ bucket }) {
  expect(await bucket.uploads()).toEqual([]);
  expect(await bucket.keys()).toEqual([]);
}
