// Threads need compiled files, so these tests run dist/.
import { describe, expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../dist/src/base/clock.js';
import { WorkerPool } from '../../dist/src/workers/worker-pool.js';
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

  test('reports a job that runs out of descriptors as a resource limit', async () => {
    await expect(openPool().run('exhaust', null)).rejects.toMatchObject({ code: 'RESOURCE_LIMIT' });
  });

  test.each([
    ['threads are off', { threads: false }],
    ['its file is missing', { entry: () => near('missing.js') }],
    ['its file has no URL', { entry: () => new URL('./x.js', undefined) }],
    ['its file does not load', { entry: () => near('../../fixtures/chk-vectors.json') }],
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
