import * as fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { findEntry, listDirectory } from '../../../src/tree/index.js';
import { describeTree } from '../../support/describe-tree.js';
import { rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { BOTH_WAYS, inline, IS_ROOT, literal, MIB, TreeFixture } from '../tree-fixture.js';

const SELF = { uid: process.geteuid(), gid: process.getegid() };
/** An ordinary user can have no files but its own, and gets only its own from a restore. */
const ifRoot = (uid, gid) => (IS_ROOT ? { uid, gid } : SELF);

function expectRestored(fixture) {
  expect(describeTree(fixture.at('out'))).toEqual(describeTree(fixture.at('in')));
}

/** The names of each file that has several. */
function linksIn(fixture, directory) {
  const byInode = new Map();
  for (const name of fixture.names(directory)) {
    const { ino } = fixture.stat(`${directory}/${name}`);
    byInode.set(ino, [...(byInode.get(ino) ?? []), name]);
  }
  return [...byInode.values()].filter(({ length }) => length > 1);
}

/** Makes system calls fail as they do on exFAT. */
async function refuseAttributes(code) {
  const { default: calls } = await import('node:fs');
  const refuse = () => {
    throw Object.assign(new Error(code), { code });
  };
  const handle = await calls.promises.open('.');
  await handle.close();
  for (const name of ['fchmodSync', 'futimesSync']) {
    vi.spyOn(calls, name).mockImplementation(refuse);
  }
  for (const target of [calls.promises, Object.getPrototypeOf(handle)]) {
    for (const name of ['chmod', 'utimes', 'link'].filter((call) => call in target)) {
      vi.spyOn(target, name).mockImplementation(async () => refuse());
    }
  }
  syncBuiltinESMExports();
  onTestFinished(() => {
    vi.restoreAllMocks();
    syncBuiltinESMExports();
  });
}

describe.each(BOTH_WAYS)('in a $way tree', ({ pack }) => {
  test('hard links are read once and stay links, and equal files stay apart', async () => {
    const fixture = new TreeFixture();
    const link = (from, ...names) =>
      names.forEach((name) => fs.linkSync(fixture.at(`in/${from}`), fixture.at(`in/${name}`)));
    for (const name of ['a', 'b', 'd/alone']) {
      fs.utimesSync(fixture.write(`in/${name}`, content(1000)), 5, 5);
    }
    fixture.write('in/large', content(5 * MIB));
    fixture.write('in/empty', '');
    fs.symlinkSync('a', fixture.at('in/pointer'));
    link('a', 'A', 'd/a');
    link('b', 'd/b');
    link('large', 'd/large', 'large2');
    link('empty', 'd/empty');
    link('pointer', 'd/pointer');
    const { cap } = await fixture.store({ pack });
    expect((await (await fixture.waybill()).counts()).succeed).toBe(pack ? 3 : 6);

    const restored = await fixture.restore(cap);
    expect(restored.fetchedBytes).toBeLessThan(5.1 * MIB);
    expect(linksIn(fixture, 'out')).toEqual(linksIn(fixture, 'in'));
    expectRestored(fixture);
    expect(await fixture.store({ pack })).toMatchObject({ cap, bytesSent: 0 });

    // One name is lost, one is a copy, and two files have become one.
    for (const name of ['A', 'large2', 'b', 'd/b', 'd/alone']) fs.rmSync(fixture.at(`out/${name}`));
    fs.copyFileSync(fixture.at('out/large'), fixture.at('out/large2'));
    for (const name of ['b', 'd/b', 'd/alone']) {
      fs.linkSync(fixture.at('out/a'), fixture.at(`out/${name}`));
    }
    expect(await fixture.restore(cap)).toMatchObject({ skipped: [], refused: [] });
    expect(linksIn(fixture, 'out')).toEqual(linksIn(fixture, 'in'));
    expectRestored(fixture);
  });

  test('holes stay holes', async () => {
    const fixture = new TreeFixture();
    const sizes = { member: MIB + 1, large: 6 * MIB + 1 };
    for (const [name, size] of Object.entries(sizes)) {
      fixture.write(`in/${name}`, Buffer.alloc(size).fill(7, 8191, 8193).fill(7, 700_000, 700_001));
    }
    await fixture.restore((await fixture.store({ pack })).cap);
    expectRestored(fixture);
    for (const name of Object.keys(sizes)) {
      expect(fixture.stat(`out/${name}`).blocks * 512).toBeLessThan(64 * 1024);
    }
  });

  test('owners come back for root, in the whole and in a part', async () => {
    const fixture = new TreeFixture();
    const owners = {
      '.': ifRoot(10, 11),
      ann: ifRoot(20, 21),
      'ann/key': ifRoot(20, 21),
      'ann/roots': SELF,
      'ann/run': ifRoot(20, 22),
      'ann/link': ifRoot(30, 31),
    };
    for (const name of ['key', 'roots', 'run']) fixture.write(`in/ann/${name}`, content(100));
    fs.symlinkSync('key', fixture.at('in/ann/link'));
    for (const [path, { uid, gid }] of Object.entries(owners)) {
      fs.lchownSync(fixture.at(`in/${path}`), uid, gid);
    }
    fs.chmodSync(fixture.at('in/ann/run'), 0o6755);
    const { cap } = await fixture.store({ pack });
    const expectOwners = () => {
      for (const [path, owner] of Object.entries(owners)) {
        expect(fixture.stat(`out/${path}`), path).toMatchObject(owner);
      }
      expectRestored(fixture);
    };

    await fixture.restore(cap);
    expectOwners();
    for (const path of Object.keys(owners)) {
      fs.lchownSync(fixture.at(`out/${path}`), SELF.uid, SELF.gid);
    }
    expect(await fixture.restore(cap)).toMatchObject({ keptFiles: 3 });
    expectOwners();

    await fixture.restore(await findEntry(await fixture.waybill(), cap, 'ann/key'), {}, 'key');
    expect(fixture.stat('key')).toMatchObject(owners['ann/key']);
    await fixture.restore(cap, { owners: false }, 'ownerless');
    expect(fixture.stat('ownerless/ann/run')).toMatchObject({ ...SELF, mode: 0o100755 });
  });

  test('a part comes back with its own mode, time and links', async () => {
    const fixture = new TreeFixture();
    fs.chmodSync(fixture.write('in/d/e/key', content(100)), 0o640);
    fs.symlinkSync('e/key', fixture.at('in/d/link'));
    fs.mkdirSync(fixture.at('in/d/hollow'), 0o701);
    fs.chmodSync(fixture.at('in/d'), 0o710);
    const { cap } = await fixture.store({ pack });
    const waybill = await fixture.waybill();
    const source = describeTree(fixture.at('in/d'));

    await fixture.restore(await findEntry(waybill, cap, 'd'));
    expect(describeTree(fixture.at('out'))).toEqual(source);
    fs.mkdirSync(fixture.at('parts/e'), { recursive: true });
    for (const path of ['e/key', 'link', 'hollow']) {
      await fixture.restore(await findEntry(waybill, cap, `d/${path}`), {}, `parts/${path}`);
      expect(describeTree(fixture.at('parts'))[`./${path}`]).toBe(source[`./${path}`]);
    }
    await rejection(fixture.restore({ cap }), 'INVALID_ARGUMENT');
  });

  test('read-only directories and a harsh umask do not stop a restore', async () => {
    const fixture = new TreeFixture();
    for (const path of ['file', 'd/e/file']) {
      fs.chmodSync(fixture.write(`in/${path}`, content(100)), 0o444);
    }
    for (const path of ['in/d/e', 'in/d', 'in']) fs.chmodSync(fixture.at(path), 0o555);
    const { cap } = await fixture.store({ pack });
    const out = 'new/parents/out';

    await fixture.asOrdinaryUser(async () => {
      const umask = process.umask(0o777);
      try {
        expect((await fixture.restore(cap, {}, out)).skipped).toEqual([]);
        for (const path of ['file', 'd/e/file']) {
          fs.chmodSync(fixture.at(`${out}/${path}`), 0o644);
          fixture.damage(`${out}/${path}`);
        }
        expect(await fixture.restore(cap, {}, out)).toMatchObject({ skipped: [], keptFiles: 0 });
      } finally {
        process.umask(umask);
      }
    });

    expect(describeTree(fixture.at(out))).toEqual(describeTree(fixture.at('in')));
  });

  test.each(['EPERM', 'ENOTSUP'])('content is kept where attributes fail with %s', async (code) => {
    const fixture = new TreeFixture();
    fixture.write('in/d/file', content(100));
    fixture.write('in/tiny', 'x');
    fs.linkSync(fixture.at('in/d/file'), fixture.at('in/twin'));
    const { cap } = await fixture.store({ pack });
    await refuseAttributes(code);

    for (const keptFiles of [0, 3]) {
      const result = await fixture.restore(cap);
      expect(result).toMatchObject({ files: 3, keptFiles, skipped: [] });
      const counts = Object.fromEntries(result.refused.map((one) => [one.attribute, one.count]));
      expect(counts).toEqual({ mode: 5, time: 5, link: 1 });
    }
    expect(fs.readFileSync(fixture.at('out/twin'))).toEqual(content(100));
    vi.restoreAllMocks();
  });
});

test('a read-only target that holds other files is written to, and keeps its mode', async () => {
  const fixture = new TreeFixture();
  fixture.write('out/mine', 'mine');
  fs.chmodSync(fixture.at('out'), 0o511);
  const cap = inline([['new', literal('x'), { waybill: { parent: { st_mode: 0o777 } } }]]);
  await fixture.asOrdinaryUser(() => fixture.restore(cap));
  expect(fixture.names()).toEqual(['mine', 'new']);
  expect(fixture.stat('out').mode).toBe(0o40511);
});

test('a tree without owners leaves replaced files with the owners that they have', async () => {
  const fixture = new TreeFixture();
  const waybill = await fixture.waybill();
  const { cap } = await (await waybill.put({ bytes: content(100) })).result;
  const owner = ifRoot(40, 41);
  for (const name of ['tiny', 'file', 'plain']) {
    fs.chownSync(fixture.write(`out/${name}`, 'old'), owner.uid, owner.gid);
  }

  await fixture.restore(
    inline([
      ['file', cap, { st_mode: 0o6755 }],
      ['tiny', literal('new'), { st_mode: 0o6755 }],
    ]),
  );
  await waybill.get(cap, fixture.at('out/plain'));

  expect(fixture.stat('out/file')).toMatchObject({ ...owner, size: 100, mode: 0o100755 });
  expect(fixture.stat('out/tiny')).toMatchObject({ ...owner, size: 3, mode: 0o100755 });
  expect(fixture.stat('out/plain')).toMatchObject({ ...owner, size: 100 });
});

test('only the root of a tree with one owner says who that is', async () => {
  const fixture = new TreeFixture();
  fixture.write('in/d/file', content(100));
  const { cap } = await fixture.store();
  const waybill = await fixture.waybill();
  const directory = await findEntry(waybill, cap, 'd');
  expect(await listDirectory(waybill, directory)).toMatchObject([{ owner: SELF }]);
  expect(await listDirectory(waybill, directory.cap)).toMatchObject([{ owner: null }]);
});

describe('a hostile tree', () => {
  test("gets no setuid or setgid bit under somebody else's name", async () => {
    const fixture = new TreeFixture();
    const owned = (uid, gid) => ({ st_mode: 0o6755, st_uid: uid, st_gid: gid });
    const cap = inline([
      ['nonsense', literal('x'), owned(2 ** 32 - 1, -1)],
      ['other', literal('x'), owned(50, 51)],
    ]);
    await fixture.asOrdinaryUser(() => fixture.restore(cap));
    for (const name of fixture.names()) expect(fixture.stat(`out/${name}`).mode).toBe(0o100755);
  });

  test('cannot link to a path, or join files that differ', async () => {
    const fixture = new TreeFixture();
    const link = (more = {}) => ({ ...more, waybill: { link: fixture.write('precious', 'x') } });
    const cap = inline([
      ['a', literal('x'), link()],
      ['b', literal('y'), link()],
      ['c', literal('x'), link({ st_mode: 0o777 })],
      ['d', literal('x'), link()],
    ]);
    await fixture.restore(cap);
    expect(linksIn(fixture, 'out')).toEqual([['a', 'd']]);
    expect(fixture.stat('precious').nlink).toBe(1);
  });

  test('cannot change a file outside through a hard link that has the right content', async () => {
    const fixture = new TreeFixture();
    const { cap } = await (await (await fixture.waybill()).put({ bytes: content(100) })).result;
    fixture.write('outside/tiny', 'x');
    fixture.write('outside/file', content(100));
    fs.mkdirSync(fixture.at('out'));
    for (const name of ['tiny', 'file']) {
      fs.linkSync(fixture.at(`outside/${name}`), fixture.at(`out/${name}`));
    }
    const before = describeTree(fixture.at('outside'));
    const open = (link) => ({ st_mode: 0o777, mtime: 1, waybill: { link } });

    await fixture.restore(
      inline([
        ['file', cap, open('1')],
        ['tiny', literal('x'), open('2')],
      ]),
    );

    expect(describeTree(fixture.at('outside'))).toEqual(before);
    expect(fixture.stat('out/file')).toMatchObject({ mode: 0o100777, nlink: 1 });
  });
});
