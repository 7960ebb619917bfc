import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { openWaybill } from '../../../src/index.js';
import { markFolder } from '../../../src/storage/folder/folder-marker.js';
import { folderServer } from '../../../src/storage/folder/folder-server.js';
import { getTree } from '../../../src/tree/index.js';
import { dice } from '../../simulator/dice.js';
import { runCli } from '../../support/cli.js';
import { countReads } from '../../support/count-reads.js';
import { RealTimeFixture } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { describeByStat, plantRandomTree } from './random-tree.js';

const MIB = 2 ** 20;
const RESTORE = fileURLToPath(new URL('restore-process.js', import.meta.url));
const FOLDERS = ['a', 'b', 'c'];
/** `TREE_SEEDS=100` runs more of them. */
const SEEDS = Array.from({ length: Number(process.env.TREE_SEEDS ?? 1) }, (_, seed) => seed);

/** A home that stores, and another that has only the list of servers. */
async function withHomes() {
  const fixture = new RealTimeFixture();
  const run = async (home, ...args) => {
    const { code, stderr, stdout } = await runCli(args, { home: fixture.at(home) });
    expect(code, stderr).toBe(0);
    return stdout.trim();
  };
  const grid = ['--needed', '2', '--happy', '3', '--total', '3', '--folder'];
  for (const home of ['home', 'new-home']) {
    await run(home, 'init', ...grid, ...FOLDERS.map((name) => fixture.at(name)));
  }
  const killAt = (cap, out, unit, count) => {
    const args = [RESTORE, fixture.at('new-home'), cap, fixture.at(out), unit, `${count}`];
    const { signal, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
    expect(signal, stderr).toBe('SIGKILL');
  };
  return { fixture, run, killAt };
}

test.each(SEEDS)('the random tree of seed %i comes back the same after kills', async (seed) => {
  const { fixture, run, killAt } = await withHomes();
  const draw = dice(seed);
  const { files, bytes } = plantRandomTree(fixture.at('in'), draw);
  const source = describeByStat(fixture.at('in'));
  await run('home', 'vault', 'create', 'v');

  for (const flags of [[], ['--pack'], ['--as', 'v:tree']]) {
    const cap = await run('home', 'put', '-r', fixture.at('in'), ...flags);
    const out = `out${flags.length}`;
    killAt(cap, out, 'files', 1 + draw.below(files / 2));
    killAt(cap, out, 'bytes', 1 + draw.below(bytes));
    killAt(cap, out, 'files', 1 + draw.below(files));
    const [home, tree] = flags.includes('--as') ? ['home', 'v:tree'] : ['new-home', cap];

    for (const round of ['after the kills', 'over itself']) {
      await run(home, 'get', '-r', tree, fixture.at(out));
      expect(describeByStat(fixture.at(out)), `${flags} ${round}`).toEqual(source);
    }
  }
});

test.for([
  { what: 'a plain tree', flags: ['-r'], files: 300, fileBytes: 60_000 },
  { what: 'a packed tree', flags: ['-r', '--pack'], files: 4000, fileBytes: 16_000 },
  { what: 'a tree of large files', flags: ['-r', '--pack'], files: 3, fileBytes: 30 * MIB },
  { what: 'a file', flags: [], files: 1, fileBytes: 64 * MIB },
])('$what that was killed at 90% is a fifth to fetch', async (shape, { annotate }) => {
  const { flags, files, fileBytes } = shape;
  const { fixture, run, killAt } = await withHomes();
  const all = content(files * fileBytes);
  for (let index = 0; index < files; index++) {
    fixture.write(
      `in/${index % 7}/${index}`,
      all.subarray(index * fileBytes, (index + 1) * fileBytes),
    );
  }
  const source = fixture.at(files === 1 ? 'in/0/0' : 'in');
  const cap = await run('home', 'put', ...flags, source);
  fs.mkdirSync(fixture.at('target'));
  killAt(cap, 'target/out', 'bytes', 0.9 * all.length);

  const meter = { bytes: 0 };
  const servers = await Promise.all(
    FOLDERS.map(async (id) => {
      const path = fixture.at(id);
      return { id, storage: folderServer({ path, identity: await markFolder(path) }) };
    }),
  );
  const waybill = await openWaybill({ servers: countReads(servers, meter) });
  const out = fixture.at('target/out');
  await (files === 1 ? waybill.get(cap, out) : getTree(waybill, cap, out));
  await waybill.close();

  await annotate(`Fetched again: ${((100 * meter.bytes) / all.length).toFixed(1)}%`);
  expect(meter.bytes).toBeGreaterThan(0);
  expect(meter.bytes).toBeLessThanOrEqual(all.length / 5);
  execFileSync('diff', ['-r', source, out]);
  expect(fs.readdirSync(fixture.at('target'))).toEqual(['out']);
});
