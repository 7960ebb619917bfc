import { readdirSync, readFileSync } from 'node:fs';
import { defineConfig } from 'vitest/config';
import { scratchInMemory } from './test/support/scratch-space.js';
import { NATIVE_FILES, strippedSource } from './test/support/stripped-source.js';

/** Suites that need more than Node. Each is a folder of test/integration/ with an npm script. */
const INTEGRATION = ['interop', 's3', 'sftp', 'mixed', 'browser', 'cases', 'package', 'large'];
/** These replace functions of src/, which only Vitest's own module runner lets them do. */
const PLANTED = ['test/simulator/planted-faults.test.ts', 'test/postmortem/tie-break.test.ts'];
/** These need nothing but Node, but run for long: searches, kills and bulk. `npm test` leaves them out. */
const SLOW = [
  'test/cli/processes.test.ts',
  'test/cli/trees.test.ts',
  'test/health/folders.test.ts',
  'test/maintenance/bulk-listing.test.ts',
  'test/maintenance/running.test.ts',
  'test/maintenance/year.test.ts',
  'test/orchestrator/queue/control.test.ts',
  'test/orchestrator/queue/small-upload-scheduler.test.ts',
  'test/orchestrator/requests/faults.test.ts',
  'test/placement/exhaustive.test.ts',
  'test/simulator/simulator.test.ts',
  'test/storage/folder/crash.test.ts',
  'test/tree/store/packed.test.ts',
  'test/vault/put/large-heads.test.ts',
  'test/vault/upgrade.test.ts',
];
/** Signs that a test file measures its whole process, or patches it for good. */
const NEEDS_OWN_PROCESS = /process\.(memoryUsage|on\()|\/simulate\.js/;

const common = {
  server: { deps: { external: NATIVE_FILES } },
  setupFiles: ['test/support/compare-bytes.ts'],
  execArgv: ['--max-semi-space-size=64'],
  // The default of one second is too short for a busy machine.
  expect: { poll: { timeout: 30_000 } },
};

const unitFiles = readdirSync(new URL('test', import.meta.url), { recursive: true })
  .map((path) => `test/${path.replaceAll('\\', '/')}`)
  .filter((path) => path.endsWith('.test.ts') && !path.startsWith('test/integration/'))
  .filter((path) => !SLOW.includes(path) && !PLANTED.includes(path));
const isolatedFiles = unitFiles.filter((path) =>
  NEEDS_OWN_PROCESS.test(readFileSync(new URL(path, import.meta.url), 'utf8')),
);

const unit = {
  ...common,
  env: scratchInMemory(),
  testTimeout: 60_000,
  hookTimeout: 60_000,
};

const integration = {
  ...common,
  fileParallelism: false,
  testTimeout: 600_000,
  hookTimeout: 900_000,
};

/** A project whose tests load src/ without Vitest's module runner. */
function project(name, test) {
  return { plugins: [strippedSource()], test: { ...test, name } };
}

export default defineConfig({
  test: {
    // Much of the tests' time is spent waiting for disks and child processes.
    maxWorkers: '100%',
    projects: [
      // Loading src/ takes longer than most files' tests, so these files share their processes.
      project('unit:shared', {
        ...unit,
        include: ['test/**/*.test.ts'],
        exclude: ['test/integration/**', ...isolatedFiles, ...SLOW, ...PLANTED],
        isolate: false,
      }),
      project('unit:isolated', { ...unit, include: isolatedFiles }),
      project('slow', { ...integration, include: SLOW, env: scratchInMemory() }),
      { test: { ...integration, name: 'planted', include: PLANTED, env: scratchInMemory() } },
      ...INTEGRATION.map((name) =>
        project(name, {
          ...integration,
          include: [`test/integration/${name}/**/*.test.ts`],
          env: name === 'package' ? {} : scratchInMemory(),
          globalSetup: name === 'interop' ? ['test/integration/interop/start-grid.js'] : [],
        }),
      ),
      // Twisted 24.3.0 answers pipelined requests out of order, which these tests would detect.
      project('old-twisted', {
        ...integration,
        include: ['test/integration/interop/{conformance,twisted}.test.ts'],
        env: { ...scratchInMemory(), TWISTED: '24.3.0' },
      }),
    ],
  },
});
