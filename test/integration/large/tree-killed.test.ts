import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { openWaybill } from '../../../src/index.js';
import { runCli, startCli } from '../../support/cli.js';
import { describeTree } from '../../support/describe-tree.js';
import { collect, RealTimeFixture } from '../../support/real-time-fixture.js';
import { IS_SOAK } from '../../support/soak.js';

const PROJECT = fileURLToPath(new URL('../../..', import.meta.url));
/** The soak stores node_modules too, which has over 10,000 files. */
const NOT_COPIED = ['.cache', '.git', 'dist', ...(IS_SOAK ? [] : ['node_modules'])];
/** How many entries each doomed run gets to store. */
const KILLS = IS_SOAK ? [1, 300, 1000, 2500] : [1, 30, 100, 250];
const SLOW_MS = 45 * 60_000;

async function killedAfter(entries, args, home) {
  const { child, done } = startCli(args, { home });
  onTestFinished(() => void child.kill('SIGKILL'));
  let lines = 0;
  child.stdout.on('data', (chunk) => {
    lines += chunk.toString().split('\n').length - 1;
    if (lines >= entries) child.kill('SIGKILL');
  });
  return done;
}

async function succeeded(args, home) {
  const { code, stderr, records } = await runCli([...args, '--json'], { home });
  expect(code, stderr).toBe(0);
  return records;
}

/** What the journal says, whatever the command printed. */
async function uploadsOf(home) {
  const waybill = await openWaybill({ home });
  return collect(waybill.uploads()).finally(() => waybill.close());
}

test(
  'this project survives kills during put -r, and comes back identical',
  { timeout: SLOW_MS },
  async () => {
    const fixture = new RealTimeFixture();
    const [tree, home, newHome] = ['project', 'home', 'new-home'].map((name) => fixture.at(name));
    const parts = fs.readdirSync(PROJECT).filter((name) => !NOT_COPIED.includes(name));
    fs.mkdirSync(tree);
    execFileSync('cp', ['-a', ...parts.map((name) => join(PROJECT, name)), tree]);
    const folders = ['a', 'b', 'c'].map((name) => fixture.at(name));
    const servers = folders.flatMap((folder) => ['--folder', folder]);
    await succeeded(['init', ...servers, '--needed', '2', '--happy', '3', '--total', '3'], home);
    const put = ['put', '-r', tree];

    for (const entries of KILLS) {
      const { signal, stdout } = await killedAfter(entries, [...put, '--json'], home);
      expect(signal).toBe('SIGKILL');
      expect(stdout).not.toContain('"type":"tree"');
    }
    const finished = (await succeeded(put, home)).at(-1);

    expect(finished.files).toBeGreaterThan(2 * KILLS.at(-1));
    expect(finished.unchangedFiles).toBeGreaterThan(KILLS.at(-1));
    const before = await uploadsOf(home);
    expect(before.filter(({ state }) => state !== 'succeed')).toEqual([]);
    expect(folders.flatMap((folder) => fs.readdirSync(`${folder}/shares/incoming`))).toEqual([]);

    await succeeded(['init', ...servers], newHome);
    await succeeded(['get', '-r', finished.cap, fixture.at('restored')], newHome);
    expect(describeTree(fixture.at('restored'))).toEqual(describeTree(tree));

    fs.appendFileSync(join(tree, 'src/tree/index.ts'), '// edited\n');
    const next = (await succeeded(put, home)).at(-1);

    expect(next).toMatchObject({ unchangedFiles: finished.files - 1 });
    const labels = (await uploadsOf(home)).slice(before.length).map(({ label }) => label);
    expect(labels).toEqual(
      ['src/tree/index.ts', 'src/tree/', 'src/', ''].map((path) => `${tree}/${path}`),
    );
  },
);
