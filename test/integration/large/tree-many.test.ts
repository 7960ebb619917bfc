import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { initHome } from '../../../src/index.js';
import { BIN } from '../../support/cli.js';
import { RealTimeFixture } from '../../support/real-time-fixture.js';
import { IS_SOAK } from '../../support/soak.js';

const FILES = IS_SOAK ? 100_000 : 20_000;
const MAX_OPEN_FILES = 256;
const MAX_MEMORY_MIB = 300;
const WIDE_ENTRIES = IS_SOAK ? 200_000 : 40_000;
const MAX_WIDE_MEMORY_MIB = 330;
const REPORT_PEAK =
  'data:text/javascript,import {isMainThread} from "node:worker_threads";' +
  'if (isMainThread) process.on("exit", () => console.error(process.resourceUsage().maxRSS))';

/** Runs the command with few descriptors, and gives its last record and its peak memory. */
async function confined(args) {
  const command = [process.execPath, '--import', REPORT_PEAK, BIN, ...args, '--json'];
  const script = `ulimit -n ${MAX_OPEN_FILES} && exec "$@"`;
  const { stdout, stderr } = await promisify(execFile)('sh', ['-c', script, 'sh', ...command], {
    maxBuffer: 2 ** 28,
  });
  const last = (text) => JSON.parse(text.trimEnd().split('\n').at(-1));
  return { ...last(stdout), peakMiB: last(stderr) / 1024 };
}

test(
  `${FILES} files take bounded memory and descriptors`,
  { timeout: 30 * 60_000 },
  async ({ annotate }) => {
    const fixture = new RealTimeFixture();
    // Most fit in their caps, which keeps this affordable. A fifth share one directory.
    for (let n = 0; n < FILES; n++) {
      const directory = n < FILES / 5 ? 'wide' : `${n % 10}/${n % 200}`;
      fixture.write(`in/${directory}/file-${n}`, `${n}`.padEnd(n % 101 === 0 ? 500 : 20));
    }
    const grid = { folders: [fixture.at('a')], needed: 1, happy: 1, total: 1 };
    const home = ['--home', (await initHome({ home: fixture.at('home'), ...grid })).home];

    const first = await confined(['put', '-r', fixture.at('in'), ...home]);
    const second = await confined(['put', '-r', fixture.at('in'), ...home]);
    const restore = await confined(['get', '-r', first.cap, fixture.at('out'), ...home]);

    const peaks = [first, second, restore].map(({ peakMiB }) => Math.round(peakMiB));
    await annotate(`Peak MiB of put, put again and get: ${peaks.join(', ')}`);
    expect(first).toMatchObject({ files: FILES, skippedCount: 0 });
    expect(second).toMatchObject({ cap: first.cap, unchangedFiles: FILES, bytesSent: 0 });
    expect(restore).toMatchObject({ files: FILES, skippedCount: 0 });
    expect(fs.readdirSync(fixture.at('out/wide'))).toHaveLength(FILES / 5);
    expect(Math.max(...peaks)).toBeLessThan(MAX_MEMORY_MIB);
  },
);

test(`one directory of ${WIDE_ENTRIES} entries and long links takes bounded memory`, async ({
  annotate,
}) => {
  const fixture = new RealTimeFixture();
  fs.mkdirSync(fixture.at('in'));
  // Most are empty, because freeing their blocks would take longer than the test.
  for (let n = 0; n < WIDE_ENTRIES; n++) {
    const path = fixture.at(`in/entry-${n}`);
    if (n < 1500) fs.symlinkSync('x'.repeat(4000), path);
    else fs.writeFileSync(path, n % 50 === 0 ? `${n}`.padEnd(100) : '');
  }
  const grid = { folders: [fixture.at('a')], needed: 1, happy: 1, total: 1 };
  const home = ['--home', (await initHome({ home: fixture.at('home'), ...grid })).home];

  const put = await confined(['put', '-r', '--pack', fixture.at('in'), ...home]);
  const restore = await confined(['get', '-r', put.cap, fixture.at('out'), ...home]);

  const peaks = [put, restore].map(({ peakMiB }) => Math.round(peakMiB));
  await annotate(`Peak MiB of put and get: ${peaks.join(', ')}`);
  expect(fs.readdirSync(fixture.at('out'))).toHaveLength(WIDE_ENTRIES);
  expect(Math.max(...peaks)).toBeLessThan(MAX_WIDE_MEMORY_MIB);
});
