import { createHash } from 'node:crypto';
import { existsSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { initHome } from '../../src/config/init-home.js';
import { initTrial } from '../../src/config/init-trial.js';
import { loadHome } from '../../src/config/load-home.js';
import { cfgValue, parseTahoeCfg } from '../../src/config/tahoe-cfg.js';
import { markFolder } from '../../src/storage/folder/folder-marker.js';
import { nurl, refusal, scratch } from './scratch.js';

const text = (bytes) => Buffer.from(bytes).toString();
const hex = (bytes) => Buffer.from(bytes).toString('hex');

test('init makes a private home, and adopts a folder that is in use', async () => {
  const { home, at, read } = scratch();
  const identity = await markFolder(at('a'));
  const folders = ['a', 'b', 'a'].map(at);
  expect(
    await initHome({ home, folders, needed: 2, total: 4, segmentSize: 131_072 }),
  ).toMatchObject({
    created: true,
    servers: [{ id: 'a' }, { id: 'b' }],
    warnings: [expect.stringMatching(/share a device/), expect.stringMatching(/only 2 of the 3/)],
  });
  const { settings, servers } = await loadHome(home);
  expect(settings).toEqual({ shares: { needed: 2, happy: 3, total: 4 }, segmentSize: 131_072 });
  expect(servers[0].storage.traits.identity).toBe(identity);
  expect(read('home/private/convergence')).toMatch(/^[a-z2-7]{52}\n$/);
  expect(read('home/private/secret')).not.toBe(read('home/private/convergence'));
  const mode = (path) => (statSync(at(`home/${path}`)).mode & 0o777).toString(8);
  const paths = ['', 'private', 'config.yaml', 'private/convergence', 'private/secret'];
  expect(paths.map(mode)).toEqual(['700', '700', '600', '600', '600']);
});

test('init keeps a secret that was placed beforehand', async () => {
  const { home, write, at } = scratch();
  write('home/private/convergence', '\ufeffmzxw6ytboi\r\n');
  await initHome({ home });
  expect(text((await loadHome(home)).convergence)).toBe('foobar');
  expect(statSync(at('home/private/convergence')).mode & 0o777).toBe(0o600);
});

test('a second init adds what is missing, and changes no parameter', async () => {
  const { home, at, read } = scratch();
  await initHome({ home, folders: [at('a')], needed: 1, total: 1 });
  const config = read();
  const convergence = read('home/private/convergence');
  expect(await refusal(initHome({ home, total: 5, folders: [at('b')] }))).toMatch(/is 1, not 5/);
  expect(read()).toEqual(config);
  expect(existsSync(at('b'))).toBe(false);

  rmSync(at('home/private/secret'));
  const again = await initHome({ home, folders: [at('a'), at('b')], total: 1 });
  expect(again).toMatchObject({ created: false, servers: { length: 2 }, shares: { needed: 1 } });
  expect(again.warnings[0]).toMatch(/secret was missing, so it is new/);
  expect(read().startsWith(config)).toBe(true);
  expect(read('home/private/convergence')).toBe(convergence);
});

test.each([
  () => ({ needed: 11 }),
  () => ({ happy: 5, total: 4 }),
  () => ({ segmentSize: 0 }),
  (at) => ({ tahoe: at('nowhere') }),
  (at) => ({ folders: [at('a'), at('file')] }),
  (at) => ({ folders: [at('a'), at('file/below')] }),
])('bad options create nothing (%#)', async (options) => {
  const { root, home, at, write } = scratch();
  write('file', '');
  await refusal(initHome({ home, folders: [at('a')], ...options(at) }));
  expect(readdirSync(root)).toEqual(['file']);
});

test('a trial grid is made once, even by two at once, and moves with its home', async () => {
  const { home, at, read } = scratch();
  await Promise.all([initTrial(home), initTrial(home)]);
  const config = read();
  renameSync(home, at('moved'));
  expect(await initTrial(at('moved'))).toEqual({ folder: at('moved/trial'), created: false });
  expect(read('moved/config.yaml')).toBe(config);
  expect(await loadHome(at('moved'))).toMatchObject({
    servers: { length: 10 },
    convergence: { length: 32 },
    warnings: [expect.stringMatching(/one disk holds them all/)],
  });
});

test('trial folders are not mixed into a real grid', async () => {
  const { home, at } = scratch('servers: [/mnt/a]');
  expect(await refusal(initTrial(home))).toMatch(/real grid/);
  expect(existsSync(at('home/trial'))).toBe(false);
});

const announced = (id, nickname, urls, more = {}) => ({
  key_s: id,
  ann: { 'service-name': 'storage', nickname, 'anonymous-storage-NURLs': urls, ...more },
});

function tahoeNode(cache, servers = {}) {
  const place = scratch();
  place.write(
    'node/tahoe.cfg',
    `[node]\nshares.total = 9\n[client]\n#shares.needed = 9\nShares.Needed: 2\nshares.happy = 1\n` +
      `shares.happy = 3\nshares.total = 4\npeers.preferred = x, static\n` +
      'shares._max_immutable_segment_size_for_testing = 1000\n',
  );
  place.write('node/private/convergence', 'mzxw6ytboi\n');
  place.write('node/private/introducers.yaml', 'introducers:\n  main:\n    furl: x\n');
  place.write('node/private/introducer_main_cache.yaml', stringify(cache));
  place.write(
    'node/private/introducer_left_cache.yaml',
    stringify([announced('l', 'l', [nurl(9)])]),
  );
  place.write('node/private/servers.yaml', stringify({ storage: servers }));
  return { ...place, tahoe: place.at('node') };
}

test("--tahoe takes a node's servers, seeds, parameters and convergence secret", async () => {
  const { home, tahoe, read } = tahoeNode(
    [
      announced('one', 'first', [nurl(1), nurl(1, 'nas.invalid')], {
        'permutation-seed-base32': 'mzxw6',
      }),
      announced(`v0-${'a'.repeat(52)}`, '\x1b[2J', [nurl(2)]),
      announced('old', 'ancient', undefined),
      announced('static', 'outranked', [nurl(3)]),
    ],
    { static: { ann: { nickname: 'first', 'anonymous-storage-NURLs': [nurl(4)] } } },
  );
  expect(await initHome({ home, tahoe })).toMatchObject({
    servers: [
      { id: 'first', location: 'pb://nas.invalid:4001' },
      { id: 'aaaaaaaa', preferred: false },
      { id: 'first-2', location: 'pb://127.0.0.1:4004', preferred: true },
    ],
    warnings: [expect.stringMatching(/ancient was left out.*only Foolscap/)],
  });
  expect(read()).toContain(nurl(1, 'nas.invalid:4001,127.0.0.1'));
  const { settings, servers, convergence } = await loadHome(home);
  expect(settings).toEqual({ shares: { needed: 2, happy: 3, total: 4 }, segmentSize: 1000 });
  expect(text(convergence)).toBe('foobar');
  expect(servers.map(({ storage }) => hex(storage.traits.permutationSeed))).toEqual([
    hex('foo'),
    '00'.repeat(32),
    createHash('sha256').update('static').digest('hex'),
  ]);
});

test("a home's own convergence secret outranks the node's, with a warning", async () => {
  const { home, tahoe, write } = tahoeNode([announced('one', 'one', [nurl()])]);
  write('home/private/convergence', 'mzxw6');
  expect((await initHome({ home, tahoe })).warnings[0]).toMatch(/was kept, and is not the node's/);
  expect(text((await loadHome(home)).convergence)).toBe('foo');
});

test('a node with no usable server is refused', async () => {
  const old = tahoeNode([announced('old', 'old', [])]);
  const lonely = tahoeNode([]);
  expect(await refusal(initHome(old), 'UNSUPPORTED')).toMatch(/Foolscap/);
  expect(await refusal(initHome(lonely))).toMatch(/knows no storage servers/);
  expect(existsSync(old.home)).toBe(false);
});

test('tahoe.cfg has continuations and defaults, and damage gives a typed error', () => {
  const cfg = parseTahoeCfg(
    '[DEFAULT]\nd = 1\n[client]\n a = x,\n  ; note\n  y\n b = c = d',
    'cfg',
  );
  expect(['a', 'b', 'd'].map((key) => cfgValue(cfg, 'client', key))).toEqual([
    'x,\ny',
    'c = d',
    '1',
  ]);
  const piece = fc.constantFrom('[client]', '[', '\n', ' ', '=', ':', '#', 'key');
  const property = fc.property(fc.string({ unit: piece }), (damaged) => {
    try {
      return parseTahoeCfg(damaged, 'cfg') instanceof Map;
    } catch (error) {
      return error.code === 'INVALID_CONFIG';
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
