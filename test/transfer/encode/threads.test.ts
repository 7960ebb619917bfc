// Threads need compiled files, so these tests run dist/.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../../dist/src/base/clock.js';
import { releaseBuffer } from '../../../dist/src/base/release-buffer.js';
import { WorkerPool } from '../../../dist/src/workers/worker-pool.js';
import { jobs } from './test-jobs.js';

const near = (path) => new URL(path, import.meta.url);

function openPool(options) {
  const entry = () => near('test-jobs.js');
  const pool = new WorkerPool({ jobs, entry, clock: systemClock, ...options });
  onTestFinished(() => pool.close());
  return pool;
}

describe('the worker pool', () => {
  test('runs jobs on a thread, passes their errors on, and outlives a crash', async () => {
    const pool = openPool();
    expect(await pool.run('where', null)).toBeGreaterThan(0);
    expect(await pool.run('where', null, { inThread: true })).toBe(0);
    await expect(pool.run('refuse', null)).rejects.toMatchObject({ code: 'CORRUPT_SHARE' });
    await expect(pool.run('crash', null)).rejects.toThrow('exit code 7');
    expect(await pool.run('where', null)).toBeGreaterThan(0);
  });

  test.each([
    ['threads are off', { threads: false }],
    ['its file is missing', { entry: () => near('missing.js') }],
    ['its file has no URL', { entry: () => new URL('./x.js', undefined) }],
    ['its file does not load', { entry: () => near('../../../fixtures/chk-vectors.json') }],
  ])('runs jobs here when %s', async (_, options) => {
    expect(await openPool(options).run('where', null)).toBe(0);
  });

  test.each([true, false])(
    'closes in the middle of an endless job (threads: %s)',
    async (threads) => {
      const pool = openPool({ threads });
      await pool.run('where', null);
      const failure = pool.run('spin', null).catch((error) => error);
      await new Promise(setImmediate);
      await pool.close();
      expect(await failure).toMatchObject({ code: 'CLOSED' });
      await expect(pool.run('where', null)).rejects.toMatchObject({ code: 'CLOSED' });
    },
  );
});

test("a cipher's output is freed at once, and a view of other memory is left alone", () => {
  const [own, shared] = [new Uint8Array(65_536), new Uint8Array(65_537).subarray(1)];
  [own, shared].forEach(releaseBuffer);
  expect([own.length, shared.length]).toEqual([0, 65_536]);
});

test('a script with flags of its own encodes on threads, and exits without closing', async () => {
  const { convergence, vectors } = JSON.parse(
    readFileSync(near('../../../fixtures/chk-vectors.json'), 'utf8'),
  );
  const vector = vectors.find(({ size, total }) => size > 2 ** 21 && total === 8);
  const script = `
    import { createCipheriv, createHash } from 'node:crypto';
    import { systemClock } from './base/clock.js';
    import { geometryOf } from './format/geometry.js';
    import { Codec } from './transfer/codec.js';
    import { bytesSource } from './transfer/sources.js';

    let replies = 0;
    process.on('worker', (worker) => worker.on('message', () => replies++));
    const encoding = ${JSON.stringify(vector)};
    const zeros = Buffer.alloc(16);
    const content = createCipheriv('aes-128-ctr', zeros, zeros).update(Buffer.alloc(encoding.size));
    const source = bytesSource(content);
    const codec = new Codec({ clock: systemClock });
    const convergence = Buffer.from('${convergence}', 'hex');
    const derived = await codec.deriveKey({ source, encoding, convergence });
    const geometry = geometryOf(encoding);
    const checkpoints = { load: async () => [], save() {} };
    const encoder = codec.encodePlaintext({ ...derived, source, geometry, checkpoints });
    const hash = createHash('sha256');
    for (let share = 0; share < geometry.total; share++) {
      for await (const chunk of encoder.open(share, 0).read(geometry.shareBytes)) hash.update(chunk);
    }
    console.log(JSON.stringify({ sharesSha256: hash.digest('hex'), threaded: replies > 2 }));
  `;
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--input-type=module', '-e', script],
    { cwd: near('../../../dist/src/'), timeout: 50_000 },
  );
  expect(JSON.parse(stdout)).toEqual({ sharesSha256: vector.sharesSha256, threaded: true });
});
