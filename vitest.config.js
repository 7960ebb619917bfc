import { defineConfig } from 'vitest/config';

/** Suites that need more than Node. Each is a folder of test/integration/ with an npm script. */
const INTEGRATION = ['interop', 's3', 'sftp', 'mixed', 'browser', 'cases', 'package', 'large'];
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
          exclude: ['test/integration/**'],
          setupFiles,
          testTimeout: 60_000,
          hookTimeout: 60_000,
        },
      },
      ...INTEGRATION.map((name) => ({
        test: {
          name,
          include: [`test/integration/${name}/**/*.test.ts`],
          setupFiles,
          globalSetup: name === 'interop' ? ['test/integration/interop/start-grid.js'] : [],
          fileParallelism: false,
          testTimeout: 600_000,
          hookTimeout: 900_000,
        },
      })),
    ],
  },
});
