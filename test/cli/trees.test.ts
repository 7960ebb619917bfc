import * as fs from 'node:fs';
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { describeTree } from '../support/describe-tree.js';
import { gridFixture } from './cli-fixture.js';

const WAYS = [
  { way: 'a plain tree', flags: [] },
  { way: 'a packed tree', flags: ['--pack'] },
  { way: 'a tree in a vault', flags: ['--as', 'v:night/ly'] },
];
const rowsOf = ({ stdout }) => stdout.split('\n').filter((line) => /^[a-z2-7]{16} /.test(line));

describe.each(WAYS)('$way', ({ flags }) => {
  const isInVault = flags.includes('--as');

  async function withTree() {
    const fixture = await gridFixture();
    if (isInVault) await fixture.run(['vault', 'create', 'v']);
    fs.chmodSync(fixture.file('in/d/key'), 0o600);
    fixture.file('in/top');
    fs.symlinkSync('key', fixture.path('in/d/link'));
    fs.chmodSync(fixture.path('in/d'), 0o710);
    const put = (...more) => fixture.put('-r', fixture.path('in'), ...flags, ...more);
    return { ...fixture, put };
  }

  test('gives its parts back with their modes, times and links', async () => {
    const { run, path, put } = await withTree();
    const { cap } = await put();
    const tree = isInVault ? 'v:night/ly' : cap;
    const source = describeTree(path('in/d'));

    await run(['get', '-r', `${tree}/d`, path('part')]);
    expect(describeTree(path('part'))).toEqual(source);
    fs.rmSync(path('part/key'));
    fs.rmSync(path('part/link'));
    await run(['get', `${tree}/d/key`, path('part/key')]);
    await run(['get', `${tree}/d/link`, path('part/link')]);
    expect({ ...describeTree(path('part')), '.': source['.'] }).toEqual(source);

    expect((await run(['get', `${tree}/d/key`, path('part/key')])).stderr).toContain('already');
    expect((await run(['get', `${tree}/d/key`, '-'])).bytes).toEqual(
      fs.readFileSync(path('part/key')),
    );
    expect((await run(['ls', `${tree}/d/key`])).stdout).toMatch(/^-rw------- .* key\n$/);
    expect((await run(['get', `${tree}/d`, path('x')])).code).toBe(2);
  });

  test('is one row of status, with its label and a cap that restores it', async () => {
    const { run, path, put } = await withTree();
    const { cap, runId, id } = await put('--label', 'nightly');

    const rowsOfTrees = async (...args) =>
      rowsOf(await run(['status', ...args])).filter((row) => /nightly|\/in/.test(row));
    expect(await rowsOfTrees()).toEqual([expect.stringMatching(`^${runId} .* ok +put nightly`)]);
    expect(await rowsOfTrees('--only', 'stored')).toContainEqual(
      expect.stringMatching(`^${runId} +stored +4 .* nightly`),
    );
    expect(await rowsOfTrees('--all')).toHaveLength(1);
    expect((await rowsOfTrees('--uploads')).length).toBeGreaterThan(2);
    const [record] = (await run(['status', runId.slice(0, 8), '--json'])).records;
    expect(record).toMatchObject({ type: 'tree', label: 'nightly', cap, verdict: 'succeeded' });
    expect(record).toMatchObject({ files: 2, storedAs: isInVault ? 'v:night/ly' : null });
    expect((await run(['status', id, '--json'])).records).toMatchObject([{ cap, runId }]);
    expect((await run(['get', '-r', record.cap, path('out')])).code).toBe(0);
  });

  test('is only listed by a dry run', async () => {
    const { run, path, put, file, sharesOn } = await withTree();
    await put();
    file('in/new');
    const shares = sharesOn('a');
    const status = await run(['status', '--json']);

    const dry = await run(['put', '-r', '--dry-run', path('in'), ...flags]);

    expect(dry).toMatchObject({ code: 0, stdout: `${path('in/new')}\n` });
    expect(sharesOn('a')).toEqual(shares);
    expect((await run(['status', '--json'])).stdout).toBe(status.stdout);
  });
});

test('status and report explain runs that fell short, and name their uploads', async () => {
  const { run, path, file } = await gridFixture();
  file('in/<b>file');
  const latest = async () => {
    await run(['put', '-r', path('in'), '--patience', '0s']);
    const { id } = (await run(['status', '--json'])).records.findLast(
      ({ type }) => type === 'tree',
    );
    const [record] = (await run(['status', id, '--json'])).records;
    const report = async (...more) => (await run(['report', id, '-o', '-', ...more])).stdout;
    return { ...record, text: (await run(['status', id])).stdout, report };
  };
  const unplug = (server) => fs.renameSync(path(server), path(`${server}-away`));

  unplug('d');
  const degraded = await latest();
  expect(degraded).toMatchObject({ verdict: 'degraded', missedServers: ['d'], happiness: 3 });
  expect(degraded.uploads).toMatchObject([{ verdict: 'degraded' }, { verdict: 'degraded' }]);
  expect(degraded.text).toContain(degraded.uploads[0].id);
  const html = await degraded.report();
  expect(html).toContain('&#60;b&#62;file');
  expect(html).not.toMatch(/<b>file|URI:/);
  expect(await degraded.report('--anonymize')).not.toContain(path('in'));

  unplug('c');
  file('in/second');
  const stopped = await latest();
  expect(stopped).toMatchObject({ cap: null, verdict: expect.stringMatching(/failed|paused/) });
  expect(stopped.cause).toContain(stopped.uploads[0].label);
  expect(await stopped.report()).toContain(stopped.uploads[0].id);

  for (const server of ['c', 'd']) fs.renameSync(path(`${server}-away`), path(server));
  execFileSync('mkfifo', [path('in/pipe')]);
  const partial = await latest();
  expect(partial).toMatchObject({ verdict: 'incomplete', skipped: [{ path: 'pipe' }] });
  expect(partial.text).toMatch(/stored in part[^]*pipe/);
  expect((await run(['status', stopped.id])).stdout).toContain(`${partial.id} has stored`);
  expect(rowsOf(await run(['status'])).map((row) => row.slice(0, 16))).toEqual(
    [degraded, stopped, partial].map(({ id }) => id),
  );
});

test('a run that was killed shows as interrupted, with the upload that it left', async () => {
  const { run, start, path, file } = await gridFixture();
  file('in/large', 2_000_000);
  const { child, done } = start(['put', '-r', path('in'), '--limit', '100k']);
  const records = async () => (await run(['status', '--json'])).records;
  await expect.poll(records, { timeout: 30_000 }).toHaveLength(2);
  const [{ id, running }, upload] = await records();
  child.kill('SIGKILL');
  await done;

  expect(running).toBe(true);
  expect((await run(['status', id, '--json'])).records).toMatchObject([
    { verdict: 'interrupted', running: false, uploads: [{ id: upload.id }] },
  ]);
});

test('patterns come from files, and a misplaced one is warned of', async () => {
  const { run, start, path, file } = await gridFixture();
  for (const name of ['a.tmp', 'keep.tmp', '#hash', '$UNSET', 'secret/key', 'd/e']) {
    file(`in/${name}`, 9);
  }
  const lines = ['\ufeff  *.tmp ', '', '#hash', '${TOP}/secret', '$UNSET*'];
  fs.writeFileSync(path('patterns'), lines.join('\r\n'));
  const dryRun = (...flags) =>
    start(['put', '-rn', 'in', ...flags], { env: { TOP: path('in') } }).done;

  const listed = await dryRun('--exclude-file', 'patterns', '--exclude', '!keep.tmp');
  expect(listed.stdout.split('\n')).toEqual(['in/#hash', 'in/d/e', 'in/keep.tmp', '']);
  expect((await dryRun('--exclude', 'in/d/e')).stderr).toContain('matches nothing');
  expect(await run(['put', '-r', path('in'), '--exclude-file', path('absent')])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('absent'),
  });
  expect((await run(['put', path('in/d/e'), '--force'])).stderr).toContain('--force applies');
});
