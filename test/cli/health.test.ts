import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { leaseLines } from '../../src/cli/print/status.js';
import { render } from '../../src/cli/print/text.js';
import { contentOf, gridFixture, SERVERS } from './cli-fixture.js';

test('a verify cap finds and mends a lost share and a corrupt one', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x'));
  const verifyCap = (await fixture.run(['check', '--verify-cap', cap])).stdout.trim();
  expect(verifyCap).toMatch(/^URI:CHK-Verifier:/);
  expect((await fixture.run(['get', verifyCap, '-'])).code).toBe(2);
  rmSync(fixture.sharesOn('a')[0]);
  const [share] = fixture.sharesOn('b');
  const bytes = readFileSync(share);
  bytes[500] ^= 1;
  writeFileSync(share, bytes);

  const check = await fixture.run(['check', '--verify', verifyCap, '--json']);
  expect(check.code).toBe(4);
  const corrupt = [{ server: 'b', share: Number(share.at(-1)) }];
  expect(check.records).toMatchObject([
    { healthy: false, recoverable: true, happiness: 2, corrupt },
  ]);
  expect((await fixture.run(['check', '--verify', cap])).stdout).toMatch(
    / b +- +share \d is corrupt/,
  );

  const repair = await fixture.run(['repair', '--verify', verifyCap, '--json']);
  expect(repair.code).toBe(0);
  expect(repair.records).toMatchObject([{ healthy: true, happiness: 4, corrupt: [], error: null }]);
  expect(repair.records[0].bytesSent).toBeGreaterThan(5000);
  expect((await fixture.run(['repair', cap])).stdout).toContain('Nothing was sent or changed.');
  expect((await fixture.run(['renew', cap, '--json'])).records).toMatchObject([{ renewed: true }]);
});

test('--all puts the most endangered first, and exits 4 while any file is unhealthy', async () => {
  const fixture = await gridFixture();
  const sharesOf = ({ storageIndex }) =>
    SERVERS.flatMap((name) => fixture.sharesOn(name)).filter((path) => path.includes(storageIndex));
  const well = await fixture.put(fixture.file('well'));
  const weak = await fixture.put(fixture.file('weak'));
  const lost = await fixture.put(fixture.file('lost'));
  for (const path of [...sharesOf(weak).slice(2), ...sharesOf(lost).slice(1)]) rmSync(path);

  const check = await fixture.run(['check', '--all', '--json']);
  expect(check.code).toBe(4);
  expect(check.records.map(({ healthy }) => healthy)).toEqual([false, false, true]);
  expect(check.records[2].label).toBe(well.label);
  const repair = await fixture.run(['repair', '--all']);
  expect(repair.code).toBe(4);
  expect(repair.stdout).toMatch(/weak\n +Placed 2 shares/);
  expect(repair.stdout).toMatch(/lost\n +Nothing was sent.*\n +Unrecoverable/);
  expect(repair.stdout).toContain('2 of 3 files healthy.');
  expect(repair.stdout).not.toContain(well.label);
  expect((await fixture.run(['renew'])).code).toBe(4);
});

test('-r looks after every file and directory of a tree', async () => {
  const fixture = await gridFixture();
  for (const name of ['t/one', 't/sub/two']) fixture.file(name);
  const { cap } = await fixture.put('-r', fixture.path('t'));
  for (const path of fixture.sharesOn('a')) rmSync(path);
  const check = await fixture.run(['check', '-r', cap, '--json']);
  expect(check.code).toBe(4);
  expect(check.records.map(({ path, healthy }) => [path, healthy])).toEqual(
    ['.', 'one', 'sub', 'sub/two'].map((path) => [path, false]),
  );
  expect((await fixture.run(['repair', '-r', cap])).code).toBe(0);
  expect(fixture.sharesOn('a')).toHaveLength(4);
  expect((await fixture.run(['renew', '-r', cap])).stdout).toContain('4 of 4 files renewed');
  const caps = await fixture.run(['check', '-r', '--verify-cap', cap]);
  expect(caps.stdout).toBe(check.records.map(({ verifyCap }) => `${verifyCap}\n`).join(''));

  const lost = check.records[2].storageIndex;
  for (const path of SERVERS.flatMap((name) => fixture.sharesOn(name))) {
    if (path.includes(lost)) rmSync(path);
  }
  const blind = await fixture.run(['check', '-r', cap]);
  expect(blind.code).toBe(4);
  expect(blind.stdout).toEqual(expect.stringContaining('2 of 3 files healthy'));
  expect((await fixture.run(['get', '-r', cap, fixture.path('back')])).code).toBe(3);
  expect((await fixture.run(['ls', '-r', cap])).code).toBe(3);
});

test('a draining server is safe to remove only once its data has moved', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x'));
  const drain = await fixture.run(['server', 'drain', 'a', '--json']);
  expect(drain.records).toMatchObject([{ id: 'a', draining: true, safe: false }]);
  await fixture.run(['server', 'add', fixture.path('e')]);
  expect((await fixture.run(['repair', '--all'])).stdout).toContain('It is safe to remove a');
  expect((await fixture.run(['server', 'remove', 'a'])).code).toBe(0);
  for (const name of ['a', 'b', 'c']) rmSync(fixture.path(name), { recursive: true });
  expect((await fixture.run(['get', cap, '-'])).bytes).toEqual(contentOf('x', 5000));
  const { records } = await fixture.run(['server', 'list', '--json']);
  expect(records.map(({ id }) => id)).toEqual(['b', 'c', 'd', 'e']);
  for (const { bytesSent } of records) expect(bytesSent).toBeGreaterThan(2500);
});

test('status words a lapsed lease and failed renewals', () => {
  const unrenewed = [{ label: '/photo', servers: ['friend'] }];
  const lines = leaseLines({
    nextExpiryAt: new Date(2020, 0, 31, 9, 5).getTime(),
    unrenewedFiles: 3,
    unrenewed,
  });
  expect(lines.map((line) => render(line, false))).toEqual([
    expect.stringMatching(/^A lease expired on 2020-01-31 09:05 .*waybill renew$/),
    'The last renewal of 3 files failed:',
    '  on friend  /photo',
    '  and 2 more',
  ]);
});
