import { spawn } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { openWaybill } from '../../dist/src/index.js';
import { s3Server } from '../../src/storage/s3/s3-server.js';
import { ShareFixture } from '../../src/testing/conformance/share-fixture.js';
import { startRadosgw } from '../support/radosgw.js';
import { createBucket } from '../support/s3-bucket.js';
import { startS3Proxy } from '../support/s3-proxy.js';

export const MIB = 2 ** 20;

/** One radosgw for the tests of a file. Each test takes buckets of its own, behind proxies. */
export function useRadosgw() {
  const fixture = {
    ceph: undefined,
    async bucket(options = {}) {
      const bucket = await createBucket(fixture.ceph);
      const proxy = await startS3Proxy(fixture.ceph);
      onTestFinished(() => proxy.stop());
      const entry = { ...bucket.options(proxy.port), ...options };
      const connect = (changes = {}) => {
        const server = s3Server({ ...entry, ...changes });
        onTestFinished(() => server.close());
        return server;
      };
      const server = connect();
      const [small, large] = [new ShareFixture(server, 'small'), new ShareFixture(server, 'large')];
      /** The operations since it was last called. */
      const operations = () => proxy.log.splice(0).map(({ operation }) => operation);
      return { bucket, proxy, entry, connect, server, small, large, operations };
    },
  };
  beforeAll(async () => {
    fixture.ceph = await startRadosgw();
  });
  afterAll(() => fixture.ceph?.stop());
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
