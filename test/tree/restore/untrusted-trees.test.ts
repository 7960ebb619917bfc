import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { toBase32 } from '../../../src/format/base32.js';
import { getTree, putTree, walkTree } from '../../../src/tree/index.js';
import { describeTree } from '../../support/describe-tree.js';
import { content } from '../../support/simulated-fixture.js';
import { collect, rejection, RealTimeFixture } from '../../support/real-time-fixture.js';

const literal = (text) => `URI:LIT:${toBase32(Buffer.from(text))}`;
const netstring = (text) => `${Buffer.byteLength(text)}:${text},`;
const named = (name, more = {}) => ({
  waybill: { name: Buffer.from(name).toString('base64'), ...more },
});
const LINK = { waybill: { symlink: true } };

/** Entries are `[name, cap, metadata]`, packed here by hand and in the order given. */
function pack(entries) {
  const fields = ([name, cap, metadata = {}]) => [name, cap, '', JSON.stringify(metadata)];
  return Buffer.from(entries.map((e) => netstring(fields(e).map(netstring).join(''))).join(''));
}

const inline = (entries) => `URI:DIR2-LIT:${toBase32(pack(entries))}`;

async function stored(waybill, entries) {
  const { cap } = await (await waybill.put({ bytes: pack(entries) })).result;
  return cap.replace('URI:', 'URI:DIR2-');
}

/** A workshop with a directory beside the target, which must stay as it is. */
async function withNeighbour() {
  const fixture = new RealTimeFixture();
  fixture.write('outside/precious', 'untouched');
  const before = describeTree(fixture.at('outside'));
  const expectContained = () => {
    expect(describeTree(fixture.at('outside'))).toEqual(before);
    expect(fs.readdirSync(fixture.root).sort()).toEqual(['out', 'outside']);
  };
  return { fixture, expectContained, waybill: await fixture.open({ journal: undefined }) };
}

test('the metadata of `tahoe backup` is restored, and nonsense in its place is not', async () => {
  const fixture = new RealTimeFixture();
  const backup = (mode) => ({ ctime: 1.5, mtime: 1600000000.25, st_mode: mode, st_uid: 7 });
  const cap = inline([
    ['dir', inline([['file', literal('hello'), backup(0o100640)]]), backup(0o42750)],
    ['odd', literal('x'), { mtime: 1e300, st_mode: 'rwx', waybill: [7] }],
    ['setuid', literal('x'), backup(0o106755)],
  ]);

  expect((await getTree(await fixture.open(), cap, fixture.at('out'))).skipped).toEqual([]);

  const stats = (path) => fs.statSync(fixture.at(`out/${path}`));
  expect(stats('dir')).toMatchObject({ mode: 0o42750 });
  expect(stats('dir/file')).toMatchObject({ mode: 0o100640, size: 5 });
  expect(stats('dir/file').mtime).toEqual(new Date(1600000000250));
  expect(stats('odd').mode).toBe(fs.statSync(fixture.write('plain', '')).mode);
  expect(stats('setuid').mode).toBe(0o100755);
});

test('a name that is a path is refused, with all below it', async () => {
  const { fixture, waybill, expectContained } = await withNeighbour();
  const paths = [
    '..',
    '.',
    '',
    '../outside/precious',
    fixture.at('outside/precious'),
    'a/b',
    'a\0b',
  ];
  const below = inline([['precious', literal('lost')]]);
  const cap = inline([
    ...paths.map((path) => [path, path.length < 3 ? below : literal('lost')]),
    ...paths.map((path, index) => [`innocent ${index}`, below, named(path)]),
    ['fine', literal('fine')],
  ]);

  const { skipped } = await getTree(waybill, cap, fixture.at('out'));

  expect(skipped.map(({ code }) => code)).toEqual(Array(14).fill('INVALID_DIRECTORY'));
  expect(fs.readdirSync(fixture.at('out'))).toEqual(['fine']);
  expectContained();
});

test('a name that comes twice cannot lead through a link, and is reported', async () => {
  const { fixture, waybill, expectContained } = await withNeighbour();
  const below = inline([['precious', literal('lost')]]);
  const cap = inline([
    ['a', literal('../outside'), LINK],
    ['a2', below, { ...named('a'), st_mode: 0, mtime: 1 }],
    ['b', below],
    ['b2', literal('../outside'), named('b', LINK.waybill)],
    ['c', literal('../outside/precious'), LINK],
    ['c2', literal('lost'), named('c')],
  ]);

  const { skipped } = await getTree(waybill, cap, fixture.at('out'));

  expect(skipped.map(({ path }) => path)).toEqual(['a', 'b', 'c']);
  expectContained();
  const twice = inline([
    ['a', literal('../outside'), LINK],
    ['a', below],
  ]);
  await rejection(getTree(waybill, twice, fixture.at('out')), 'INVALID_DIRECTORY');
});

test('links that are in the target already are replaced or refused, never followed', async () => {
  const { fixture, waybill, expectContained } = await withNeighbour();
  fixture.write('out/mine', 'mine');
  fixture.write('out/full/mine', 'mine');
  fs.chmodSync(fixture.at('out'), 0o711);
  fs.symlinkSync('../outside', fixture.at('out/dir'));
  fs.symlinkSync('../outside/precious', fixture.at('out/file'));
  fs.linkSync(fixture.at('outside/precious'), fixture.at('out/hard'));
  const cap = inline([
    ['dir', inline([['precious', literal('lost')]]), { st_mode: 0o777, mtime: 1 }],
    ['file', literal('new'), { st_mode: 0o777, waybill: { parent: { st_mode: 0o777 } } }],
    ['full', literal('new')],
    ['hard', literal('new'), { mtime: 1 }],
  ]);

  const { skipped } = await getTree(waybill, cap, fixture.at('out'));

  expect(skipped.map(({ path }) => path).sort()).toEqual(['dir', 'full']);
  expect(fs.readFileSync(fixture.at('out/file'), 'utf8')).toBe('new');
  expect(fs.readdirSync(fixture.at('out')).sort()).toEqual(['dir', 'file', 'full', 'hard', 'mine']);
  expect(fs.statSync(fixture.at('out')).mode & 0o777).toBe(0o711);
  expectContained();
});

test('what is lost or unreadable spoils only itself, and leaves no partial file', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const lostFile = (await (await waybill.put({ bytes: content(100) })).result).cap;
  const lostDirectory = await stored(waybill, [['x'.repeat(60), literal('x')]]);
  for (const memory of fixture.memories) for (const held of memory.holdings()) memory.delete(held);
  const cap = inline([
    ['garbled', `URI:DIR2-LIT:${toBase32(Buffer.from('no netstring'))}`],
    ['good', literal('good')],
    ['lost-directory', lostDirectory],
    ['lost-file', lostFile],
    ['mutable', 'URI:SSK-RO:aaaa:bbbb'],
    ['null-link', literal('a\0b'), LINK],
    ['x'.repeat(300), literal('x')],
  ]);

  const { skipped } = await getTree(waybill, cap, fixture.at('out'));

  expect(skipped.map(({ path, code }) => `${path.slice(0, 14)} ${code}`).sort()).toEqual([
    'garbled INVALID_DIRECTORY',
    'lost-directory UNRECOVERABLE',
    'lost-file UNRECOVERABLE',
    'mutable UNSUPPORTED',
    'null-link OUTPUT_FAILED',
    'xxxxxxxxxxxxxx OUTPUT_FAILED',
  ]);
  expect(fs.readdirSync(fixture.at('out'))).toEqual(['good']);
  const faulty = (await collect(walkTree(waybill, cap))).filter(({ error }) => error);
  expect(faulty.map(({ path }) => path)).toEqual(['garbled', 'lost-directory', 'mutable']);
  await rejection(getTree(waybill, lostDirectory, fixture.at('never')), 'UNRECOVERABLE');
  expect(fs.existsSync(fixture.at('never'))).toBe(false);
});

test('a few directories that unfold to billions are refused before anything is written', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  let cap = literal('x');
  for (let level = 0; level < 10; level++) {
    cap = await stored(
      waybill,
      [...'0123456789'].map((name) => [name, cap]),
    );
  }
  const error = await rejection(getTree(waybill, cap, fixture.at('out')), 'INVALID_DIRECTORY');
  expect(error.message).toContain('10000000 entries');
  await rejection(collect(walkTree(waybill, cap)), 'INVALID_DIRECTORY');
  expect(fs.existsSync(fixture.at('out'))).toBe(false);
});

test('the limits on size hold exactly, and a claimed size is not downloaded', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const twice = inline([['file', literal('12345')]]);
  const cap = inline([
    ['a', twice],
    ['b', twice],
  ]);
  const get = (options) => getTree(waybill, cap, fixture.at('out'), options);
  await rejection(get({ maxEntries: 3 }), 'INVALID_DIRECTORY');
  await rejection(get({ maxBytes: 9 }), 'INVALID_DIRECTORY');
  expect(await get({ maxEntries: 4, maxBytes: 10 })).toMatchObject({ files: 2, bytes: 10 });
  const vast = `URI:DIR2-CHK:${'a'.repeat(26)}:${'a'.repeat(52)}:2:3:${2 ** 28 + 1}`;
  await rejection(getTree(waybill, vast, fixture.at('out')), 'INVALID_DIRECTORY');
  expect(fixture.requests).toEqual([]);
});

test('an aborted restore leaves no partial file', async () => {
  const fixture = new RealTimeFixture();
  fixture.write('in/file', content(100));
  const waybill = await fixture.open();
  const { cap } = await putTree(waybill, fixture.at('in'));
  const stop = new AbortController();
  fixture.fault = () => {
    if (!fs.existsSync(fixture.at('out'))) return undefined;
    stop.abort();
    return { type: 'hang' };
  };
  await rejection(getTree(waybill, cap, fixture.at('out'), { signal: stop.signal }), 'ABORTED');
  expect(fs.readdirSync(fixture.at('out'))).toEqual([]);
});
