import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { processTags } from '../../../src/runtime/process-tags.js';
import { NO_PROCESS, temporaryPathFor } from '../../../src/output/temporary-files.js';
import { describeTree } from '../../support/describe-tree.js';
import { rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { BOTH_WAYS, inline, literal, MIB, TreeFixture } from '../tree-fixture.js';

const LARGE = content(10 * MIB);

/** Writes what a restore of `path` by some process would have left. */
function leave(fixture, path, tag, bytes, mode = 0o600) {
  const temporary = temporaryPathFor(Buffer.from(fixture.at(path)), tag, true).toString();
  fs.writeFileSync(temporary, bytes, { mode });
  return temporary;
}

/** This process's tag, with some of its fields replaced. */
const tagWith = (fields) => Object.assign(processTags().self.split('.'), fields).join('.');

function stopAt(bytes) {
  const stop = new AbortController();
  return { signal: stop.signal, onProgress: (now) => now.bytes >= bytes && stop.abort() };
}

describe.each(BOTH_WAYS)('a $way tree', ({ pack }) => {
  async function restoredOnce() {
    const fixture = new TreeFixture();
    fixture.write('in/tiny', 'in its cap');
    for (const index of [1, 2, 3]) fixture.write(`in/d/${index}`, content(300_000, index));
    fixture.write('in/large', LARGE.subarray(0, 5 * MIB));
    fs.symlinkSync('tiny', fixture.at('in/link'));
    fs.chmodSync(fixture.at('in'), 0o751);
    const { cap } = await fixture.store({ pack });
    await fixture.restore(cap);
    const inodes = () => fixture.names().map((name) => [name, fixture.stat(`out/${name}`).ino]);
    return { fixture, cap, inodes };
  }

  test('is kept without fetching its content, and gets its attributes back', async () => {
    const { fixture, cap, inodes } = await restoredOnce();
    const before = inodes();
    for (const path of ['out', 'out/tiny', 'out/d/1', 'out/large']) {
      fs.chmodSync(fixture.at(path), 0o700);
      fs.utimesSync(fixture.at(path), 1, 1);
    }

    const again = await fixture.restore(cap);

    expect(again).toMatchObject({ files: 5, keptFiles: 5, keptBytes: again.bytes });
    expect(again.fetchedBytes).toBeLessThan(10_000);
    expect(inodes()).toEqual(before);
    expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
  });

  test('has its damaged files replaced, although their sizes and times are right', async () => {
    const { fixture, cap } = await restoredOnce();
    fixture.damage('out/tiny');
    fixture.damage('out/d/2', 299_999);
    fixture.damage('out/large', 5 * MIB - 1);
    fs.appendFileSync(fixture.at('out/d/3'), 'more');
    fs.rmSync(fixture.at('out/link'));
    fs.symlinkSync('tinY', fixture.at('out/link'));

    expect(await fixture.restore(cap)).toMatchObject({ keptFiles: 1, skipped: [] });
    expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
  });
});

test('a file that cannot be checked, because the servers are away, is left as it is', async () => {
  const fixture = new TreeFixture();
  const { cap } = await (await (await fixture.waybill()).put({ bytes: content(500) })).result;
  fixture.write('out/file', content(500));
  fixture.fault = () => ({ type: 'fail', fault: 'permanent' });

  const { skipped, keptFiles } = await fixture.restore(inline([['file', cap]]));

  expect(keptFiles).toBe(0);
  expect(skipped).toMatchObject([{ code: 'UNRECOVERABLE' }]);
  expect(fs.readFileSync(fixture.at('out/file'))).toEqual(content(500));
});

describe('a large file', () => {
  async function stored() {
    const fixture = new TreeFixture();
    fixture.write('in/large', LARGE);
    fs.mkdirSync(fixture.at('out'));
    const caps = {};
    await fixture.store({ onEntry: ({ path, cap }) => (caps[path] = cap) });
    const get = async (options = {}) => {
      const { waybill, meter } = await fixture.stranger();
      await waybill.get(caps.large, fixture.at('out/large'), options);
      return { fetchedBytes: meter.bytes };
    };
    const expectOnlyWhole = () => {
      expect(fixture.names()).toEqual(['large']);
      expect(fs.readFileSync(fixture.at('out/large'))).toEqual(LARGE);
    };
    const restore = (options?) => fixture.restore(caps['.'], options);
    return { fixture, get, restore, expectOnlyWhole };
  }

  test.each(['get', 'restore'])('goes on after a %s was stopped', async (how) => {
    const parts = await stored();
    await rejection(parts[how](stopAt(9.5 * MIB)), 'ABORTED');
    expect(parts.fixture.names()).toEqual([expect.stringMatching(/^\.waybill-.*\.part$/)]);

    expect((await parts[how]()).fetchedBytes).toBeLessThan(1.1 * MIB);
    parts.expectOnlyWhole();
    expect((await parts[how]()).fetchedBytes).toBeLessThan(5000);
  });

  test('keeps its progress while the servers are away, but not when its shares are corrupt', async () => {
    const { fixture, get } = await stored();
    const isLate = ({ method, offset, length }) =>
      method === 'read' && offset > 3 * MIB && length > MIB / 4;
    fixture.fault = (request) =>
      isLate(request) ? { type: 'fail', fault: 'permanent' } : undefined;
    await rejection(get(), 'UNRECOVERABLE');
    fixture.fault = () => ({ type: 'fail', fault: 'permanent' });
    await rejection(get(), 'UNRECOVERABLE');
    expect(fixture.names().map((name) => fixture.stat(`out/${name}`).size)).toEqual([8 * MIB]);

    fixture.fault = undefined;
    for (const memory of fixture.memories) memory.corrupt(memory.holdings()[0], 4.5 * MIB);
    await rejection(get(), 'UNRECOVERABLE');
    expect(fixture.names()).toEqual([]);
  });

  test('goes on only from the part of a leftover that is right', async () => {
    const { fixture, restore, expectOnlyWhole } = await stored();
    const spoiled = Buffer.concat([LARGE, LARGE.subarray(0, 9)]).fill(0, 6.5 * MIB, 6.75 * MIB);
    leave(fixture, 'out/large', NO_PROCESS, spoiled);
    leave(fixture, 'out/large', NO_PROCESS, LARGE.subarray(0, MIB));

    expect(await restore()).toMatchObject({ keptFiles: 0, keptBytes: 6 * MIB });
    expectOnlyWhole();
  });

  test('copies the progress of a restore that is still running, and leaves that alone', async () => {
    const { fixture, restore } = await stored();
    const running = leave(fixture, 'out/large', processTags().self, LARGE.subarray(0, 3 * MIB));

    expect(await restore()).toMatchObject({ keptBytes: 3 * MIB });
    expect(fs.readFileSync(running)).toEqual(LARGE.subarray(0, 3 * MIB));
    expect(fs.readFileSync(fixture.at('out/large'))).toEqual(LARGE);
  });

  test.each(['linkSync', 'symlinkSync'])(
    'is not written through a leftover made by %s',
    async (link) => {
      const { fixture, restore, expectOnlyWhole } = await stored();
      fs.chmodSync(fixture.write('precious', 'untouched'), 0o600);
      const planted = leave(fixture, 'out/large', NO_PROCESS, '');
      fs.rmSync(planted);
      fs[link](fixture.at('precious'), planted);

      await restore();

      expectOnlyWhole();
      expect(fs.readFileSync(fixture.at('precious'), 'utf8')).toBe('untouched');
    },
  );

  test("spares another file's progress in a plain get", async () => {
    const { fixture, get } = await stored();
    const other = leave(fixture, 'out/other', NO_PROCESS, 'progress');
    await get();
    expect(fs.existsSync(other)).toBe(true);
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 8 * 86_400_000 });
    onTestFinished(() => void vi.useRealTimers());
    await get();
    expect(fixture.names()).toEqual(['large']);
  });
});

test('temporary files go when their process has ended, or has been silent for long', async () => {
  const fixture = new TreeFixture();
  fs.mkdirSync(fixture.at('out/d'), { recursive: true });
  const child = spawn('true');
  await once(child, 'close');
  const files = {
    ended: leave(fixture, 'out/d/a', tagWith({ 3: child.pid }), 'x'),
    samePidLater: leave(fixture, 'out/d/b', tagWith({ 4: 1 }), 'x'),
    running: leave(fixture, 'out/d/c', processTags().self, 'x'),
    inContainer: leave(fixture, 'out/d/d', tagWith({ 0: 'abcdef', 2: 'abcdef' }), 'x'),
    firstRelease: fixture.write('out/d/.waybill-0123456789ab.part', 'x'),
    usersOwn: fixture.write('out/d/.waybill-notes.part', 'x'),
    inTheTree: fixture.at('out/d/.waybill-stopped-0-01234567.part'),
  };
  fs.writeFileSync(files.inTheTree, 'x');
  const cap = inline([['d', inline([['.waybill-stopped-0-01234567.part', literal('x')]])]]);
  const left = () => Object.keys(files).filter((kind) => fs.existsSync(files[kind]));

  await fixture.restore(cap);
  expect(left()).toEqual(['running', 'inContainer', 'firstRelease', 'usersOwn', 'inTheTree']);

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 11 * 60_000 });
  onTestFinished(() => void vi.useRealTimers());
  await fixture.restore(cap);
  expect(left()).toEqual(['running', 'usersOwn', 'inTheTree']);
});
