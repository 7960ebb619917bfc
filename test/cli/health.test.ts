import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { leaseLines } from '../../src/cli/print/status.js';
import { render } from '../../src/cli/print/text.js';
import { contentOf, gridDesk, SERVERS } from './desk.js';

test('a verify cap finds and mends a lost share and a corrupt one', async () => {
  const desk = await gridDesk();
  const { cap } = await desk.put(desk.file('x'));
  const verifyCap = (await desk.run(['check', '--verify-cap', cap])).stdout.trim();
  expect(verifyCap).toMatch(/^URI:CHK-Verifier:/);
  expect((await desk.run(['get', verifyCap, '-'])).code).toBe(2);
  rmSync(desk.sharesOn('a')[0]);
  const [share] = desk.sharesOn('b');
  const bytes = readFileSync(share);
  bytes[500] ^= 1;
  writeFileSync(share, bytes);

  const check = await desk.run(['check', '--verify', verifyCap, '--json']);
  expect(check.code).toBe(4);
  const corrupt = [{ server: 'b', share: Number(share.at(-1)) }];
  expect(check.records).toMatchObject([
    { healthy: false, recoverable: true, happiness: 2, corrupt },
  ]);
  expect((await desk.run(['check', '--verify', cap])).stdout).toMatch(/ b +- +share \d is corrupt/);

  const repair = await desk.run(['repair', '--verify', verifyCap, '--json']);
  expect(repair.code).toBe(0);
  expect(repair.records).toMatchObject([{ healthy: true, happiness: 4, corrupt: [], error: null }]);
  expect(repair.records[0].bytesSent).toBeGreaterThan(5000);
  expect((await desk.run(['repair', cap])).stdout).toContain('Nothing was sent or changed.');
  expect((await desk.run(['renew', cap, '--json'])).records).toMatchObject([{ renewed: true }]);
});

test('--all puts the most endangered first, and exits 4 while any file is unhealthy', async () => {
  const desk = await gridDesk();
  const sharesOf = ({ storageIndex }) =>
    SERVERS.flatMap((name) => desk.sharesOn(name)).filter((path) => path.includes(storageIndex));
  const [well, weak, lost] = [
    await desk.put(desk.file('well')),
    await desk.put(desk.file('weak')),
    await desk.put(desk.file('lost')),
  ];
  for (const path of [...sharesOf(weak).slice(2), ...sharesOf(lost).slice(1)]) rmSync(path);

  const check = await desk.run(['check', '--all', '--json']);
  expect(check.code).toBe(4);
  expect(check.records.map(({ healthy }) => healthy)).toEqual([false, false, true]);
  expect(check.records[2].label).toBe(well.label);
  const repair = await desk.run(['repair', '--all']);
  expect(repair.code).toBe(4);
  expect(repair.stdout).toMatch(/weak\n +Placed 2 shares/);
  expect(repair.stdout).toMatch(/lost\n +Nothing was sent.*\n +Unrecoverable/);
  expect(repair.stdout).toContain('2 of 3 files healthy.');
  expect(repair.stdout).not.toContain(well.label);
  expect((await desk.run(['renew'])).code).toBe(4);
});

test('-r looks after every file and directory of a tree', async () => {
  const desk = await gridDesk();
  for (const name of ['t/one', 't/sub/two']) desk.file(name);
  const { cap } = await desk.put('-r', desk.path('t'));
  for (const path of desk.sharesOn('a')) rmSync(path);
  const check = await desk.run(['check', '-r', cap, '--json']);
  expect(check.code).toBe(4);
  expect(check.records.map(({ path, healthy }) => [path, healthy])).toEqual(
    ['.', 'one', 'sub', 'sub/two'].map((path) => [path, false]),
  );
  expect((await desk.run(['repair', '-r', cap])).code).toBe(0);
  expect(desk.sharesOn('a')).toHaveLength(4);
  expect((await desk.run(['renew', '-r', cap])).stdout).toContain('4 of 4 files renewed');
  const caps = await desk.run(['check', '-r', '--verify-cap', cap]);
  expect(caps.stdout).toBe(check.records.map(({ verifyCap }) => `${verifyCap}\n`).join(''));

  const lost = check.records[2].storageIndex;
  for (const path of SERVERS.flatMap((name) => desk.sharesOn(name)))
    if (path.includes(lost)) rmSync(path);
  const blind = await desk.run(['check', '-r', cap]);
  expect([blind.code, blind.stdout]).toEqual([4, expect.stringContaining('2 of 3 files healthy')]);
  expect((await desk.run(['get', '-r', cap, desk.path('back')])).code).toBe(3);
  expect((await desk.run(['ls', '-r', cap])).code).toBe(3);
});

test('a draining server is safe to remove only once its data has moved', async () => {
  const desk = await gridDesk();
  const { cap } = await desk.put(desk.file('x'));
  const drain = await desk.run(['server', 'drain', 'a', '--json']);
  expect(drain.records).toMatchObject([{ id: 'a', draining: true, safe: false }]);
  await desk.run(['server', 'add', desk.path('e')]);
  expect((await desk.run(['repair', '--all'])).stdout).toContain('It is safe to remove a');
  expect((await desk.run(['server', 'remove', 'a'])).code).toBe(0);
  for (const name of ['a', 'b', 'c']) rmSync(desk.path(name), { recursive: true });
  expect((await desk.run(['get', cap, '-'])).bytes).toEqual(contentOf('x', 5000));
  const { records } = await desk.run(['server', 'list', '--json']);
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
