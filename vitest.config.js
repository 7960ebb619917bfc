import { defineConfig } from 'vitest/config';

/** Suites that need more than Node. Each is a folder of test/ with an npm script of its own. */
const OUTSIDE = ['interop', 's3', 'sftp', 'mixed', 'browser', 'cases', 'package', 'large'];
const setupFiles = ['test/support/compare-bytes.ts'];

export default defineConfig({
  test: {
    // Much of the tests' time is spent waiting for disks and child processes.
    maxWorkers: '100%',
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: OUTSIDE.map((name) => `test/${name}/**`),
          setupFiles,
          testTimeout: 60_000,
          hookTimeout: 60_000,
        },
      },
      ...OUTSIDE.map((name) => ({
        test: {
          name,
          include: [`test/${name}/**/*.test.ts`],
          setupFiles,
          globalSetup: name === 'interop' ? ['test/interop/start-grid.js'] : [],
          fileParallelism: false,
          testTimeout: 600_000,
          hookTimeout: 900_000,
        },
      })),
    ],
  },
});
