import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { findEntry, getTree, putTree, walkTree } from '../../../src/tree/index.js';
import { describeTree } from '../../support/describe-tree.js';
import { collect, RealTimeFixture, rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { seededRandom } from '../../support/virtual-clock.js';

const MIB = 2 ** 20;
const pathOf = (index) => `in/d${index % 7}/e${index % 3}/f${index}`;
const packOf = (cap) => cap.split(':').slice(5).join(':');
const countOf = (fixture, method) => fixture.requests.filter((one) => one.method === method).length;

async function planted(files, bytes = 2000) {
  const fixture = new RealTimeFixture({ listsLengths: true });
  for (let index = 0; index < files; index++) fixture.write(pathOf(index), content(bytes, index));
  const waybill = await fixture.open();
  const put = (options = {}) => putTree(waybill, fixture.at('in'), { pack: true, ...options });
  const expectRestored = async (cap) => {
    const out = fs.mkdtempSync(fixture.at('out'));
    expect((await getTree(await fixture.open(), cap, out)).skipped).toEqual([]);
    expect(describeTree(out)).toEqual(describeTree(fixture.at('in')));
  };
  return { fixture, waybill, put, expectRestored };
}

function loseShares({ memories }, storageIndex) {
  for (const memory of memories) {
    for (const share of memory.sharesOf(storageIndex)) memory.delete({ storageIndex, share });
  }
}

test('a tree of every kind of entry comes back identical, from three uploads', async () => {
  const { fixture, waybill, put, expectRestored } = await planted(300);
  fixture.write('in/empty', '');
  fixture.write('in/tiny', 'x');
  fixture.write('in/cafe\u0301', content(99));
  fixture.write('in/large', content(4 * MIB + 1));
  fs.chmodSync(fixture.write('in/script', content(300_000)), 0o751);
  fs.writeFileSync(Buffer.concat([Buffer.from(fixture.at('in/raw')), Buffer.of(255)]), content(77));
  fs.mkdirSync(fixture.at('in/hollow'), 0o700);
  fs.symlinkSync('../nowhere', fixture.at('in/link'));
  const paths = [];

  const result = await put({ onEntry: ({ path }) => paths.push(path) });

  expect(result).toMatchObject({ files: 306, symlinks: 1, happiness: 3, skipped: [] });
  expect(result.cap).toMatch(/^URI:DIR2-PACK:/);
  expect(await waybill.counts()).toEqual({ succeed: 3 });
  expect(paths.length).toEqual(306 + 1 + result.directories);
  expect(paths.at(-1)).toBe('.');
  await expectRestored(result.cap);
  expect(await findEntry(waybill, result.cap, 'd1/e1/f1')).toMatchObject({ size: 2000 });
  await rejection(findEntry(waybill, result.cap, 'tiny/x'), 'NOT_FOUND');
});

test('a second run keeps the cap and sends nothing, and a third stores only the edit', async () => {
  const { fixture, put, expectRestored } = await planted(60);
  const first = await put();
  expect(await put()).toMatchObject({ cap: first.cap, unchangedFiles: 60, bytesSent: 0 });

  fixture.write(pathOf(8), content(2000, 999));
  const stored = [];
  const third = await put({
    onEntry: ({ path, action }) => action === 'stored' && stored.push(path),
  });

  expect(stored).toEqual(['d1/e2/f8', 'd1/e2', 'd1', '.']);
  await expectRestored(third.cap);
  expect(await put()).toMatchObject({ cap: third.cap, bytesSent: 0 });
});

test('after 30 runs that each change 5%, the packs hold at most twice the content', async () => {
  const files = 200;
  const bytes = 4000;
  const { fixture, waybill, put, expectRestored } = await planted(files, bytes);
  const random = seededRandom(15);
  let { cap } = await put();
  for (let run = 1; run <= 30; run++) {
    for (let edit = 0; edit < files / 20; edit++) {
      fixture.write(pathOf(Math.floor(random() * files)), content(bytes, 1000 * run + edit));
    }
    ({ cap } = await put());
    const packs = new Set(
      (await collect(walkTree(waybill, cap))).map((entry) => packOf(entry.cap)),
    );
    const packBytes = [...packs].reduce((sum, pack) => sum + Number(pack.split(':').at(-1)), 0);
    expect(packBytes, `run ${run}`).toBeLessThanOrEqual(2 * files * bytes);
  }
  await expectRestored(cap);
});

test.each([true, false])('the cache forgets deleted files (pack: %s)', async (pack) => {
  const { fixture, put } = await planted(21);
  await put({ pack });
  fs.rmSync(fixture.at('in/d3'), { recursive: true });
  const { default: Database } = await import('better-sqlite3');
  const db = new Database(fixture.at('journal.sqlite'), { readonly: true });
  const notesOn = (part) =>
    db.prepare('select count(*) from notes where key like ?').pluck().get(`%${part}%`);
  expect(notesOn('/d3')).toBe(7);

  await put({ pack });

  expect(notesOn('/d3')).toBe(0);
  expect(notesOn('/d4')).toBe(7);
  db.close();
});

describe.each(['files', 'directories'])('a lost pack of %s', (kind) => {
  test('is noticed by the next run, and stored again', async () => {
    const { fixture, waybill, put, expectRestored } = await planted(30);
    await put();
    const uploads = await collect(waybill.uploads());
    loseShares(
      fixture,
      uploads.find(({ label }) => label.includes(`pack of ${kind}`)).storageIndex,
    );

    await expectRestored((await put()).cap);
  });
});

test('there is no cap while the servers refuse, and the next run finishes', async () => {
  const { fixture, put, expectRestored } = await planted(30);
  fixture.memories[0].readOnly = true;
  await rejection(put(), 'UNHAPPY');
  fixture.memories[0].readOnly = false;
  await expectRestored((await put()).cap);
});

test('a stopped run goes on with the upload of its unfinished pack', async () => {
  const { fixture, waybill, put, expectRestored } = await planted(30);
  const stop = new AbortController();
  void fixture.hangWrites().then(() => stop.abort());
  await rejection(put({ signal: stop.signal }), 'ABORTED');
  const [{ id }] = await collect(waybill.uploads());
  fixture.fault = undefined;

  await expectRestored((await put()).cap);

  expect(await waybill.status(id)).toMatchObject({ state: 'succeed' });
  expect(await waybill.counts()).toEqual({ succeed: 2 });
});

test('a restore lists each pack once, and reads it about once', async () => {
  const { fixture, put, expectRestored } = await planted(200, 20_000);
  const { cap, bytes } = await put();
  const lists = countOf(fixture, 'list');

  await expectRestored(cap);

  const reads = fixture.requests.filter(({ method }) => method === 'read');
  expect(reads.reduce((sum, { length }) => sum + length, 0)).toBeLessThan(1.15 * bytes);
  expect(countOf(fixture, 'list') - lists).toBeLessThanOrEqual(2 * 3);
});
