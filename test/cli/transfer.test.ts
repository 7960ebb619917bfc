import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CAP, contentOf, emptyFixture, gridFixture, SERVERS } from './cli-fixture.js';

test('with no grid, put says once how to make one', async () => {
  const fixture = emptyFixture();
  const { code, records, stderr } = await fixture.run([
    'put',
    '--json',
    fixture.file('x'),
    fixture.file('y'),
  ]);
  expect(code).toBe(2);
  expect(records.map(({ error }) => error.code)).toEqual(['EMPTY_GRID', 'EMPTY_GRID']);
  expect(stderr.match(/waybill init.*--trial/g)).toHaveLength(1);
});

test('a trial says that it is no backup, and its home then works', async () => {
  const fixture = emptyFixture();
  const { code, stdout, stderr } = await fixture.run(['put', '--trial', fixture.file('x')]);
  expect(code).toBe(0);
  expect(stderr).toContain('one disk holds all ten folders');
  const cap = stdout.slice(0, -1);
  expect(cap).toMatch(CAP);
  expect((await fixture.run(['get', cap, '-'])).bytes).toEqual(contentOf('x', 5000));
  expect((await fixture.run(['check', cap, '--json'])).records).toMatchObject([{ happiness: 10 }]);
  expect((await fixture.run(['status'])).stdout).toContain('1 upload: 1 stored.');
});

test('one bad file never stops the rest, and caps come in the order given', async () => {
  const fixture = await gridFixture();
  symlinkSync('loop', fixture.path('loop'));
  const paths = [
    fixture.file('x', 300_000),
    fixture.path('gone'),
    fixture.path('loop'),
    fixture.file('y', 2),
  ];
  const { code, records } = await fixture.run(['put', '--json', ...paths]);
  expect(code).toBe(3);
  expect(records.map(({ path }) => path)).toEqual(paths);
  expect(records).toMatchObject([
    { state: 'succeed', happiness: 4, error: null },
    { state: 'fail', cap: null, error: { code: 'SOURCE_NOT_FOUND' } },
    { state: 'fail', cap: null, error: { code: 'SOURCE_UNREADABLE' } },
    { state: 'succeed', bytesSent: 0 },
  ]);
  expect(records[0].bytesSent).toBeGreaterThan(600_000);

  const again = await fixture.run(['put', ...paths]);
  expect(again.stdout).toBe(`${records[0].cap}\n${records[3].cap}\n`);
  expect(again.stderr).toContain('nothing had to be sent');
  expect(again.stderr).toContain('2 of 4 files stored, 2 failed.');
  expect((await fixture.run(['put', paths[1]])).code).toBe(1);
  expect((await fixture.run(['put', paths[2]])).code).toBe(1);
});

test('get takes a cap as it was pasted, a range, and a cap on standard input', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x'));
  const content = contentOf('x', 5000);
  for (const pasted of [` "${cap}"\r\n`, `'${cap}'`, `“${cap}”`, encodeURIComponent(cap)]) {
    expect((await fixture.run(['get', pasted, '-'])).bytes).toEqual(content);
  }
  const range = await fixture.run(['get', '-', '-', '--offset', '1k', '--length', '7', '--json'], {
    input: `${cap}\n`,
  });
  expect(range.bytes).toEqual(content.subarray(1024, 1031));
  expect(JSON.parse(range.stderr)).toMatchObject({ ok: true, bytes: 7 });
});

test('a failed get exits 1, and leaves what was there', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x'));
  for (const server of ['a', 'b', 'c']) rmSync(fixture.sharesOn(server)[0]);
  writeFileSync(fixture.path('out'), 'mine');
  const { code, records } = await fixture.run(['get', cap, fixture.path('out'), '--json']);
  expect(code).toBe(1);
  expect(records[0].error.code).toBe('UNRECOVERABLE');
  expect(readFileSync(fixture.path('out'), 'utf8')).toBe('mine');
});

test('a corrupt journal is named and left alone, and restoring does without it', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x'));
  const journal = join(fixture.home, 'journal.sqlite');
  const noise = contentOf('noise', 20_000);
  writeFileSync(journal, noise);
  for (const args of [['put', fixture.file('y')], ['status'], ['resume']]) {
    const { code, records, stderr } = await fixture.run([...args, '--json']);
    expect(code).toBe(1);
    expect(records[0].error.code).toBe('JOURNAL_CORRUPT');
    expect(stderr).toContain(journal);
  }
  expect((await fixture.run(['get', cap, '-'])).bytes).toEqual(contentOf('x', 5000));
  expect((await fixture.run(['check', cap])).code).toBe(0);
  expect((await fixture.run(['server', 'list', '--json'])).records).toHaveLength(4);
  expect(readFileSync(journal)).toEqual(noise);
});

test('plan shows what put then does, and changes nothing', async () => {
  const fixture = await gridFixture();
  const file = fixture.file('x');
  const [plan] = (await fixture.run(['plan', file, '--json'])).records;
  expect((await fixture.run(['plan', file])).stdout).toContain('would send 4 shares');
  expect(
    SERVERS.flatMap((name) => [...fixture.sharesOn(name), ...fixture.partialsOn(name)]),
  ).toEqual([]);
  expect(existsSync(join(fixture.home, 'journal.sqlite'))).toBe(false);
  await fixture.put(file);
  expect(plan.happiness).toBe(4);
  expect(plan.uploads).toHaveLength(4);
  for (const { server, share } of plan.uploads) {
    expect(fixture.sharesOn(server)[0].at(-1)).toBe(`${share}`);
  }
});

test('an unhappy upload explains itself, and status gives the remedy', async () => {
  const fixture = await gridFixture();
  const config = join(fixture.home, 'config.yaml');
  writeFileSync(config, `${readFileSync(config, 'utf8')}placement: { maxSharesPerServer: 1 }\n`);
  for (const server of ['a', 'b']) await fixture.run(['server', 'drain', server]);
  const { code, records, stderr } = await fixture.run(['put', fixture.file('x'), '--json']);
  expect(code).toBe(4);
  const error = { code: 'UNHAPPY', reason: 'below-happy', happy: 3 };
  expect(records).toMatchObject([{ state: 'fail', cap: null, happiness: 2, bytesSent: 0, error }]);
  expect(stderr).toMatch(
    /reason +below-happy\n +happiness +2 reached, 3 wanted\n +homeless +shares \d/,
  );
  expect(stderr).toMatch(/ a +draining.*\n +b +draining.*\n +c +ok.*\n +d +ok/);
  expect((await fixture.run(['plan', fixture.path('x')])).code).toBe(4);
  const status = await fixture.run(['status', records[0].id.slice(0, 5)]);
  expect(status.stdout).toMatch(/failed\n +cause .*\n +remedy .*one more writable server/);
});

test('status lists the latest, filters, and sums up', async () => {
  const fixture = await gridFixture();
  const paths = Array.from({ length: 22 }, (_, index) => fixture.file(`f${index}`, 3));
  await fixture.put(...paths);
  const { stdout, stderr } = await fixture.run(['status']);
  expect(stdout.match(/^\w{16} +stored/gm)).toHaveLength(20);
  expect(stderr).toContain('--all');
  const ids = async (...args) =>
    (await fixture.run(['status', '--json', ...args])).records.map(({ id }) => id);
  const all = await ids('--all');
  expect(all).toHaveLength(22);
  expect(await ids('--last', '2')).toEqual(all.slice(-2));
  expect(await ids('--only', 'unfinished')).toEqual([]);
  const summary = await fixture.run(['status', '--summary', '--json']);
  expect(summary.records).toMatchObject([
    { counts: { succeed: 22 }, leases: { nextExpiryAt: null } },
  ]);
  expect((await fixture.run(['status', 'nosuchid0'])).code).toBe(1);
});

test('a tree goes up and comes back, and the next run sends only what changed', async () => {
  const fixture = await gridFixture();
  for (const name of ['t/keep', 't/sub/deep', 't/sub/junk.tmp']) fixture.file(name);
  symlinkSync('keep', fixture.path('t/link'));
  const args = ['put', '-r', fixture.path('t'), '--exclude', '*.tmp'];
  const first = await fixture.run(args);
  expect(first.stdout).toMatch(/^URI:DIR2-CHK:\S+\n$/);
  const cap = first.stdout.trim();
  expect((await fixture.run(['ls', cap])).stdout).toMatch(
    /^-rw.* keep\nl.* link -> keep\nd.* sub\/\n$/,
  );
  const listed = (await fixture.run(['ls', '-r', cap, '--json'])).records;
  expect(listed.map(({ path }) => path)).toEqual(['keep', 'link', 'sub', 'sub/deep']);
  expect((await fixture.run(['get', '-r', cap, fixture.path('back')])).code).toBe(0);
  expect(readFileSync(fixture.path('back/sub/deep'))).toEqual(contentOf('t/sub/deep', 5000));

  fixture.file('t/sub/deep', 6000);
  const second = await fixture.run([...args, '--json']);
  expect(second.records.map(({ path }) => path)).toEqual(
    expect.arrayContaining(['sub/deep', 'sub']),
  );
  expect(second.records.filter(({ bytesSent }) => bytesSent > 0)).toHaveLength(3);
  expect(second.records.at(-1)).toMatchObject({ type: 'tree', state: 'succeed', excludedCount: 1 });
});

test('a tree with a special file is stored without it, and exits 3', async () => {
  const fixture = await gridFixture();
  fixture.file('t/keep');
  execFileSync('mkfifo', [fixture.path('t/pipe')]);
  const { code, stdout, stderr } = await fixture.run([
    'put',
    '-r',
    fixture.file('x'),
    fixture.path('t'),
  ]);
  expect(code).toBe(3);
  expect(stdout).toMatch(/^URI:CHK:\S+\nURI:DIR2-CHK:\S+\n$/);
  expect(stderr).toContain('skipped: pipe');
});
