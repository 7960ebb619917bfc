// A vault with as many files as a large restic repository has. The soak has those of 1 TiB.
import { appendFileSync, mkdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { emptyFixture } from '../../cli/cli-fixture.js';
import { IS_SOAK } from '../../support/soak.js';
import { fillVault } from './many-files.js';

const FILES = IS_SOAK ? 65_000 : 1500;
/** What an empty journal takes, and a few runs. */
const JOURNAL_BASE_BYTES = 256 * 1024;

/** Follows the peak of a process's memory until it ends. */
async function withPeakMiB({ child, done }) {
  let peakMiB = 0;
  const timer = setInterval(() => {
    try {
      const [, kibibytes] = /VmHWM:\s*(\d+)/.exec(
        readFileSync(`/proc/${child.pid}/status`, 'utf8'),
      );
      peakMiB = kibibytes / 1024;
    } catch {
      // It has ended.
    }
  }, 50);
  const { code, stdout, stderr } = await done.finally(() => clearInterval(timer));
  return { code, stdout, stderr, peakMiB };
}

test(
  `with ${FILES} files, output, memory and the journal stay small`,
  { timeout: 3_600_000 },
  async () => {
    const { home, path, run, start } = emptyFixture();
    const places = [...'abc'].map((name) => path(name));
    for (const place of places) mkdirSync(place);
    await run(['init', '--survive', '1', ...places]);
    await run(['vault', 'create', 'v']);
    await fillVault(home, FILES);
    const journalBytes = () => statSync(`${home}/journal.sqlite`).size;
    expect(journalBytes()).toBeGreaterThan(4000 * FILES);

    appendFileSync(`${home}/config.yaml`, 'pruneAfter: 0s\n');
    expect(await start(['maintain']).done).toMatchObject({ code: 0 });
    renameSync(path('c'), path('away'));
    const { code, stdout, stderr, peakMiB } = await withPeakMiB(start(['maintain']));

    expect(code).toBe(4);
    expect((stdout + stderr).trim().split('\n').length).toBeLessThanOrEqual(15);
    expect(peakMiB).toSatisfy((peak) => peak > 0 && peak < 300);
    expect(journalBytes()).toBeLessThan(JOURNAL_BASE_BYTES + 1000 * FILES);
    const [report] = (await run(['health', '--json'])).records;
    expect(report.degradedFiles).toBeGreaterThanOrEqual(FILES);
  },
);
