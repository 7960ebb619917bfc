// What a run reads and leaves out. Mounting needs privileges, so these tests change what `lstat` says.
import { once } from 'node:events';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { createServer } from 'node:net';
import { basename, resolve } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { previewTree, putTree, walkTree } from '../../../src/tree/index.js';
import { collect } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { BOTH_WAYS, MIB, TreeFixture } from '../tree-fixture.js';

const TAG = 'Signature: 8a477f597d28d172789f06886806bc55\n# A cache.';

function alterStats(alter) {
  const altered = (stats, path) => (
    typeof stats.ino === 'bigint' && alter(stats, `${path}`),
    stats
  );
  for (const name of ['lstatSync', 'fstatSync']) {
    const real = fs[name];
    vi.spyOn(fs, name).mockImplementation((path, how) => altered(real(path, how), path));
  }
  const { lstat } = fs.promises;
  vi.spyOn(fs.promises, 'lstat').mockImplementation(async (path, how) =>
    altered(await lstat(path, how), path),
  );
  syncBuiltinESMExports();
  onTestFinished(() => {
    vi.restoreAllMocks();
    syncBuiltinESMExports();
  });
}

async function pathsIn(fixture, cap) {
  return (await collect(walkTree(await fixture.waybill(), cap))).slice(1).map(({ path }) => path);
}

describe.each(BOTH_WAYS)('in a $way tree', ({ pack }) => {
  test('a file that never holds still is stored from a copy, and marked', async () => {
    const fixture = new TreeFixture();
    const path = fixture.write('in/db', content(5 * MIB));
    const waybill = await fixture.waybill();
    let writes = 0;
    const write = () => fs.writeFileSync(path, content(5 * MIB + ++writes, writes));
    fixture.fault = ({ method }) => void (method === 'allocate' && write());

    const { cap, ...stored } = await fixture.store({ pack });

    expect(stored).toMatchObject({ files: 1, skipped: [], changedWhileRead: ['db'] });
    expect(await waybill.counts()).toMatchObject({ fail: 1 });
    fixture.fault = undefined;
    expect(await fixture.restore(cap)).toMatchObject({ changedWhileRead: ['db'] });
    const copy = fs.readFileSync(fixture.at('out/db'));
    expect(copy).toEqual(content(copy.length, copy.length - 5 * MIB));
    expect(await fixture.store({ pack })).toMatchObject({
      unchangedFiles: 0,
      changedWhileRead: [],
    });
  });

  test('a socket is named, and is no failure', async () => {
    const fixture = new TreeFixture();
    fixture.write('in/file', 'x');
    const server = createServer().listen(fixture.at('in/agent'));
    await once(server, 'listening');
    const stored = await fixture.store({ pack }).finally(() => server.close());
    expect(stored).toMatchObject({ files: 1, skippedCount: 0, sockets: ['agent'] });
  });

  test('caches keep only their tag, and other file systems only their mount point', async () => {
    const fixture = new TreeFixture();
    for (const path of ['cache/d/a', 'cache/b', 'false/c', 'mount/d/e', 'top']) {
      fixture.write(`in/${path}`, content(200));
    }
    fixture.write('in/cache/CACHEDIR.TAG', TAG);
    fixture.write('in/false/CACHEDIR.TAG', ` ${TAG}`);
    alterStats((stats, path) => resolve(path).includes('/in/mount') && stats.dev++);
    expect(await fixture.store({ pack })).toMatchObject({ files: 7 });

    const stored = await fixture.store({ pack, excludeCaches: true, oneFileSystem: true });

    expect(stored).toMatchObject({ excludedCount: 2, otherFileSystems: ['mount'], goneEmpty: [] });
    expect(await pathsIn(fixture, stored.cap)).toEqual(
      'cache cache/CACHEDIR.TAG false false/CACHEDIR.TAG false/c mount top'.split(' '),
    );
  });

  test('force finds an edit that the times hide, and sends nothing else', async () => {
    const fixture = new TreeFixture();
    for (const name of ['edited', 'same']) {
      fixture.write(`in/${name}`, content(100_000, name.length));
    }
    fixture.write('in/tiny', 'x');
    alterStats((stats) => Object.assign(stats, { ctimeNs: 1n, ctimeMs: 0n, mtimeNs: 1000n }));
    const { cap } = await fixture.store({ pack });
    expect(await fixture.store({ pack, force: true })).toMatchObject({ cap, bytesSent: 0 });
    fixture.damage('in/edited');
    fixture.damage('in/tiny');
    expect(await fixture.store({ pack })).toMatchObject({ cap });

    const forced = await fixture.store({ pack, force: true });

    expect(forced.bytesSent).toBeLessThan(170_000);
    await fixture.restore(forced.cap);
    for (const name of fixture.names('in')) {
      expect(fs.readFileSync(fixture.at(`out/${name}`))).toEqual(
        fs.readFileSync(fixture.at(`in/${name}`)),
      );
    }
    expect(await fixture.store({ pack })).toMatchObject({ cap: forced.cap, unchangedFiles: 3 });
  });

  test('a preview foretells the run, and asks no server', async () => {
    const fixture = new TreeFixture();
    for (const name of ['old', 'd/edited', 'x.tmp']) fixture.write(`in/${name}`, content(100));
    const options = { pack, exclude: ['*.tmp'] };
    const waybill = await fixture.waybill();
    await fixture.store(options);
    fixture.write('in/d/edited', content(101));
    fixture.write('in/new', content(102));
    const requests = fixture.requests.length;
    const toRead = [];
    const onEntry = ({ path, type, unchanged }) =>
      type === 'file' && !unchanged && toRead.push(path);

    const { bytesToRead, ...preview } = await previewTree(waybill, fixture.at('in'), {
      ...options,
      onEntry,
    });

    expect(toRead).toEqual(['d/edited', 'new']);
    expect(bytesToRead).toBe(203);
    expect(fixture.requests).toHaveLength(requests);
    expect(await fixture.store(options)).toMatchObject(preview);
  });
});

test.each([
  ['ROOT/in/d/secret', ['d/secret']],
  ['ROOT/alias/d/secret', ['d/secret']],
  ['ROOT/in//d/./secret', ['d/secret']],
  ['ROOT/in/d/', ['d/public', 'd/secret']],
  ['ROOT/in/secret/', []],
  ['ROOT/i*/secret', ['secret']],
  ['ROOT/**/secret', ['d/secret', 'secret']],
  ['ROOT/other/secret', []],
  ['ROOT/in', []],
  ['/secret', ['secret']],
  ['/*/secret', ['d/secret']],
])('the pattern %s leaves out %j', async (pattern, excluded) => {
  const fixture = new TreeFixture();
  const files = ['d/public', 'd/secret', 'secret'];
  for (const path of files) fixture.write(`in/${path}`, 'x');
  fs.symlinkSync('in', fixture.at('alias'));
  const exclude = [pattern.replace('ROOT', fixture.root)];
  for (const root of ['in', 'alias']) {
    const { cap } = await putTree(await fixture.waybill(), fixture.at(root), { exclude });
    const stored = await pathsIn(fixture, cap);
    expect(files.filter((path) => !stored.includes(path))).toEqual(excluded);
  }
});

test('a full path can be let in again', async () => {
  const fixture = new TreeFixture();
  for (const name of ['a.log', 'b.log']) fixture.write(`in/${name}`, 'x');
  const { cap } = await fixture.store({ exclude: ['*.log', `!${fixture.at('in/b.log')}`] });
  expect((await pathsIn(fixture, cap)).map((path) => basename(path))).toEqual(['b.log']);
});
