import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { unpackDirectory } from '../../src/format/directory.js';
import { initHome, openWaybill } from '../../src/index.js';
import { getTree, listDirectory, putTree, walkTree } from '../../src/tree/index.js';
import { describeTree } from '../support/describe-tree.js';
import { content } from '../support/simulated-fixture.js';
import { collect, rejection, RealTimeFixture } from '../support/real-time-fixture.js';

const bytesAt = (fixture, path) =>
  Buffer.concat([Buffer.from(fixture.root), Buffer.from(path, 'latin1')]);

/** Stores `in`, and restores it as `out` with the servers alone. */
async function roundTrip(fixture, options?) {
  const waybill = await fixture.open();
  const stored = await putTree(waybill, fixture.at('in'), options);
  const stranger = await fixture.open({ journal: undefined, secrets: undefined });
  return { waybill, stored, restored: await getTree(stranger, stored.cap, fixture.at('out')) };
}

test('a tree comes back with its times, modes, empty directories and links', async () => {
  const fixture = new RealTimeFixture();
  fixture.write('in/empty', '');
  fixture.write('in/55', content(55));
  fixture.write('in/56', content(56));
  fs.chmodSync(fixture.write('in/bin/run', content(70_000)), 0o751);
  fs.chmodSync(fixture.write('in/sealed/note', content(100)), 0o400);
  fs.utimesSync(fixture.write('in/moon', 'one small step'), 0, new Date('1969-07-21T02:56:00Z'));
  fs.mkdirSync(fixture.at('in/a/b/nothing'), { recursive: true, mode: 0o710 });
  fs.symlinkSync('../bin', fixture.at('in/a/up'));
  fs.symlinkSync(`/no/such/${'place/'.repeat(40)}`, fixture.at('in/dangling'));
  fs.lutimesSync(fixture.at('in/dangling'), 0, 1234.5);
  fs.chmodSync(fixture.at('in/sealed'), 0o500);
  fs.chmodSync(fixture.at('in'), 0o750);
  fs.utimesSync(fixture.at('in'), 0, 1e9);

  const { stored, restored } = await roundTrip(fixture);

  expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
  const counts = { files: 6, directories: 6, symlinks: 2, bytes: 70_225, skipped: [] };
  expect(restored).toMatchObject(counts);
  expect(stored).toMatchObject({ ...counts, happiness: 3, confirmedAt: null, unchangedFiles: 0 });
  expect(stored.cap).toMatch(/^URI:DIR2-CHK:/);
  expect(stored.bytesSent).toBe(fixture.memories.reduce((sum, m) => sum + m.bytesReceived, 0));
});

test('an empty directory is a literal cap', async () => {
  const fixture = new RealTimeFixture();
  fs.mkdirSync(fixture.at('in'));
  const { stored } = await roundTrip(fixture);
  expect(stored).toMatchObject({ cap: 'URI:DIR2-LIT:', happiness: null });
  expect(fs.readdirSync(fixture.at('out'))).toEqual([]);
});

test('odd names come back as they were, and Tahoe-LAFS sees each as a name of its own', async () => {
  const fixture = new RealTimeFixture();
  const names = [
    ' a b ',
    'two\nlines',
    '🎉',
    'e\u0301',
    '\u00e9',
    '\u00e9 (2)',
    '...',
    '-rf',
    'a\\b',
  ];
  names.push('A', 'a', '%FF', '\ufeffmark', '__proto__', 'x'.repeat(255));
  for (const name of names) fixture.write(`in/${name}`, name.slice(0, 12));
  fs.writeFileSync(bytesAt(fixture, '/in/\xff'), content(70_000));
  fs.mkdirSync(bytesAt(fixture, '/in/caf\xe9'));
  fs.writeFileSync(bytesAt(fixture, '/in/caf\xe9/\xfe'), content(300));
  fs.symlinkSync(Buffer.from('caf\xe9', 'latin1'), fixture.at('in/link'));

  const { waybill, stored } = await roundTrip(fixture);

  expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
  const listed = await listDirectory(waybill, stored.cap);
  expect(listed.map(({ name }) => name).sort()).toEqual([...names, '%FF', 'caf%E9', 'link'].sort());
  const raw = unpackDirectory(await buffer(waybill.getStream(stored.cap))).map(({ name }) => name);
  expect(raw).toEqual(expect.arrayContaining(['\u00e9', '\u00e9 (2)', '\u00e9 (3)', '%FF (2)']));
});

test('a walk gives the root first, and each directory before its entries', async () => {
  const fixture = new RealTimeFixture();
  fs.utimesSync(fixture.write('in/d/file', content(99)), 0, 1000.25);
  fs.chmodSync(fixture.at('in/d/file'), 0o640);
  fs.symlinkSync('d/file', fixture.at('in/link'));
  const waybill = await fixture.open();
  const { cap } = await putTree(waybill, fixture.at('in'));

  const walked = await collect(walkTree(waybill, cap));

  expect(walked).toMatchObject([
    { path: '.', type: 'directory', cap, error: null },
    { path: 'd', type: 'directory', size: null },
    { path: 'd/file', name: 'file', type: 'file', size: 99, mtimeMs: 1_000_250, mode: 0o640 },
    { path: 'link', type: 'symlink', target: 'd/file' },
  ]);
  const file = walked[2].cap;
  expect(await collect(walkTree(waybill, file))).toMatchObject([{ path: '.', cap: file }]);
  await rejection(listDirectory(waybill, file), 'INVALID_ARGUMENT');
  await rejection(getTree(waybill, file, fixture.at('out')), 'INVALID_ARGUMENT');
  await rejection(getTree(waybill, 'URI:nonsense', fixture.at('out')), 'INVALID_CAP');
  expect(fs.existsSync(fixture.at('out'))).toBe(false);
});

test('excludes are read as in .gitignore', async () => {
  const fixture = new RealTimeFixture();
  const kept = ['keep.tmp', 'd/top', 'd/cache', 'B.TMP'];
  const excluded = ['a.tmp', 'd/b.tmp', 'top', 'cache/x', 'cache/y', 'e\u0301', 'd/here'];
  for (const path of [...kept, ...excluded]) fixture.write(`in/${path}`, path);
  const exclude = ['*.tmp', '!keep.tmp', '/top', 'cache/', '\u00e9', './d/here'];

  const { stored } = await roundTrip(fixture, { exclude });

  expect(fs.readdirSync(fixture.at('out'), { recursive: true }).sort()).toEqual(
    [...kept, 'd'].sort(),
  );
  expect(stored).toMatchObject({ excludedCount: 6, skippedCount: 0 });
});

test("Waybill's own home and server folders are left out, and named", async () => {
  const fixture = new RealTimeFixture();
  fixture.write('in/letter', content(100));
  fs.symlinkSync('in', fixture.at('alias'));
  const home = fixture.at('alias/.waybill');
  const folder = fixture.at('alias/shares');
  await initHome({ home, folders: [folder], needed: 1, happy: 1, total: 1 });
  const waybill = await openWaybill({ home });
  try {
    const first = await putTree(waybill, fixture.at('alias'));
    expect(first).toMatchObject({ files: 1, leftOut: ['.waybill', 'shares'], skippedCount: 0 });
    expect(await putTree(waybill, fixture.at('in'))).toMatchObject({
      cap: first.cap,
      bytesSent: 0,
    });
    const ofHome = await putTree(waybill, home);
    expect(ofHome.leftOut).toEqual(expect.arrayContaining(['journal.sqlite']));
    expect(ofHome.files).toBeGreaterThanOrEqual(3);
  } finally {
    await waybill.close();
  }
});

test('unreadable, vanishing and special files are listed, and the rest is stored', async () => {
  const fixture = new RealTimeFixture();
  fixture.write('in/good', content(100));
  fs.chmodSync(fixture.write('in/locked', content(101)), 0);
  fs.chmodSync(fixture.write('in/locked-tiny', 'x'), 0);
  fixture.write('in/shut/inside', 'x');
  fs.chmodSync(fixture.at('in/shut'), 0);
  execFileSync('mkfifo', [fixture.at('in/pipe')]);
  fixture.write('in/vanishing', content(102));
  const waybill = await fixture.open();
  const put = waybill.put.bind(waybill);
  waybill.put = (request) => {
    if (request.path?.endsWith('vanishing')) fs.rmSync(request.path);
    return put(request);
  };
  const heard = [];
  const onSkip = ({ path }) => heard.push(path);
  await waybill.counts();

  const stored = await asOrdinaryUser(fixture, () =>
    putTree(waybill, fixture.at('in'), { onSkip }),
  );

  const skipped = Object.fromEntries(stored.skipped.map(({ path, code }) => [path, code]));
  expect(skipped).toEqual({
    locked: 'SOURCE_UNREADABLE',
    'locked-tiny': 'SOURCE_UNREADABLE',
    shut: 'SOURCE_UNREADABLE',
    pipe: 'SOURCE_UNREADABLE',
    vanishing: 'SOURCE_NOT_FOUND',
  });
  expect(heard.sort()).toEqual(Object.keys(skipped).sort());
  await getTree(waybill, stored.cap, fixture.at('out'));
  expect(fs.readdirSync(fixture.at('out'))).toEqual(['good']);
  expect(fs.readFileSync(fixture.at('out/good'))).toEqual(content(100));
});

test('bad arguments are refused by name', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  await rejection(putTree(waybill, fixture.at('absent')), 'SOURCE_NOT_FOUND');
  await rejection(putTree(waybill, fixture.write('file', 'x')), 'INVALID_ARGUMENT');
  await rejection(putTree(waybill, ''), 'INVALID_ARGUMENT');
  await rejection(putTree(waybill, fixture.root, { exclude: '*.tmp' }), 'INVALID_ARGUMENT');
  await rejection(putTree(waybill, fixture.root, { confirmAfterMs: NaN }), 'INVALID_ARGUMENT');
  await rejection(getTree(waybill, 'URI:DIR2-LIT:', fixture.at('file')), 'OUTPUT_FAILED');
  await rejection(getTree(waybill, 'URI:DIR2-LIT:', ''), 'INVALID_ARGUMENT');
});

/** Permissions do not hold root back. */
async function asOrdinaryUser(fixture, work) {
  if (process.geteuid() !== 0) return work();
  execFileSync('chown', ['-R', '65534', fixture.root]);
  process.seteuid(65534);
  try {
    return await work();
  } finally {
    process.seteuid(0);
  }
}
