import { existsSync, rmSync, symlinkSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { initHome } from '../../src/config/init-home.js';
import { loadHome } from '../../src/config/load-home.js';
import { openServers } from '../../src/config/open-servers.js';
import { parseConfig } from '../../src/config/parse-config.js';
import { listServers } from '../../src/config/server-listing.js';
import { decodeText } from '../../src/config/text-file.js';
import { YamlFile } from '../../src/config/yaml-file.js';
import { markFolder } from '../../src/storage/folder/folder-marker.js';
import { patchFsPromises } from '../support/patch-fs.js';
import { nurl, refusal, scratch, SWISSNUM } from './scratch.js';

// A mount that hangs cannot be made without privileges.
patchFsPromises((real) => {
  const hanging =
    (call) =>
    (path, ...rest) =>
      String(path).includes('hung-mount') ? new Promise(() => undefined) : call(path, ...rest);
  return { stat: hanging(real.stat), readdir: hanging(real.readdir) };
});

const CONFIG = `# Größe
shares: { needed: 2, happy: 3, total: 4 }
segmentSize: 2 MB
placement:
  surviveZoneLoss: 1
  restoreFromPreferred: yes
  maxSharesPerServer: 2
timeout: 20s
patience: 1h
wave: auto
concurrency: 8
limit: 2MiB/s
servers:
  - id: 007
    url: ~/dísk
    identity: 12e4
    preferred: true
  - url: relative/nas?zone=attic
    identity: abc
  - url: ${nurl()}
    draining: true
  - s3://bucket/some/prefix/?endpoint=http://127.0.0.1:9&path-style&profile=backup
`;

const signal = new AbortController().signal;
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8', CONFIG],
  ['a byte-order mark', `\ufeff${CONFIG}`],
  ['CRLF', CONFIG.replaceAll('\n', '\r\n')],
  ['CR', CONFIG.replaceAll('\n', '\r')],
  ['UTF-16LE', utf16(`\ufeff${CONFIG.replaceAll('\n', '\r\n')}`)],
  ['UTF-16BE', utf16(`\ufeff${CONFIG}`).swap16()],
  ['unmarked UTF-16', utf16(CONFIG)],
])('a config with %s is read', async (_, saved) => {
  const { home } = scratch(saved);
  const { settings, servers } = await loadHome(home);
  expect(settings).toEqual({
    shares: { needed: 2, happy: 3, total: 4 },
    segmentSize: 2_097_152,
    placement: { surviveZoneLoss: 1, restoreFromPreferred: true, maxSharesPerServer: 2 },
    timeoutMs: 20_000,
    patienceMs: 3_600_000,
    wave: 'auto',
    concurrency: 8,
    limitBytesPerSecond: 2_097_152,
  });
  expect(servers).toMatchObject([
    { id: '007', preferred: true, storage: { traits: { kind: 'folder', identity: '12e4' } } },
    { id: 'nas', zone: 'attic' },
    { id: '127.0.0.1-4001', draining: true, storage: { traits: { kind: 'tahoe' } } },
    { id: 'bucket', storage: { traits: { kind: 's3' } } },
  ]);
  expect((await listServers(home)).map((server) => server.location)).toEqual([
    join(homedir(), 'dísk'),
    join(home, 'relative/nas'),
    'pb://127.0.0.1:4001',
    's3://bucket/some/prefix?endpoint=http://127.0.0.1:9',
  ]);
});

test.each(
  [
    [
      'shares:\n  needed: 2\n  hapy: 3',
      /line 3: "hapy" is not a known key. Did you mean "happy"\?/,
    ],
    ['\nsegment_size: 1m', /line 2: .* Did you mean "segmentSize"\?/],
    ['servers:\n  - url: /a\n    prefered: true', /line 3: .* Did you mean "preferred"\?/],
    ['servers:\n  - /a?zoen=x', /line 2: .* Did you mean "zone"\?/],
    ['colour: red', /line 1: .* Use one of: servers, shares/],
    ['wave: 1\nwave: 2', /line 2: "wave" is given twice/],
    ['timeout: 15', /line 1, timeout: Cannot read "15" as a duration/],
    ['segmentSize: 1G', /line 1, segmentSize: .* 128MiB/],
    ['concurrency: [1]', /line 1, concurrency: Write a single value/],
    ['shares: { needed: 11 }', /line 1: "needed" \(11\) is above "total" \(10\)/],
    ['shares:\n\tneeded: 1', /line 2: .* not tabs/],
    ['shares:\n  needed:\u00a02\n  happy: 3', /line 2: .* no-break space/],
    ['```yaml\nwave: 1\n```', /line 1: .* backticks/],
    ['servers: /a', /line 1: "servers" is a list/],
    ['servers:\n  - id: a', /line 2: This server has no "url"/],
    ['servers:\n  - { url: /a, region: x }', /line 2: "region" is not an option of folder/],
    [
      'servers:\n  - { url: /a, id: x }\n  - { url: /b, id: x }',
      /"x" is given to both \/a and \/b/,
    ],
    [
      'servers:\n  - url: s3://b\n    secretAccessKey: hunter2',
      /line 3: Credentials do not belong/,
    ],
    [`servers:\n  - url: "${nurl()}`, /line 2: this is not valid YAML/],
    [`servers:\n  - ${nurl()}: x`, /line 2: the text given is not a known key/],
    [`servers:\n  - ${nurl().replace('://', ':/')}`, /line 2: .* malformed/],
    [`servers:\n  - url: /a\n    id: ${nurl()}`, /line 3, id/],
    [`limit: *${SWISSNUM}`, /line 1: this alias has no anchor/],
    [Buffer.from('wave: 1\n# Größe', 'latin1'), /line 2: this is not UTF-8/],
    ['['.repeat(5000), /not valid YAML/],
    ['#'.repeat(5_000_000), /larger than 4 MiB/],
  ].map(([config, message]) => ({ config, message })),
)('$message', async ({ config, message }) => {
  expect(await refusal(loadHome(scratch(config).home))).toMatch(message);
});

test('a damaged config is read, or refused with a typed error that holds no secret', () => {
  const junk = fc.string({
    unit: fc.constantFrom(...'\n\t :-[]{}&*!|>"\'#?%@,\\\0é'),
    maxLength: 4,
  });
  const splices = fc.array(fc.tuple(fc.nat(CONFIG.length), fc.nat(12), junk), { maxLength: 3 });
  const property = fc.property(splices, (edits) => {
    let text = CONFIG;
    for (const [at, cut, put] of edits) text = text.slice(0, at) + put + text.slice(at + cut);
    try {
      parseConfig(new YamlFile('/c.yaml', decodeText(Buffer.from(text), '/c.yaml').text));
    } catch (error) {
      expect(error.code).toMatch(/^(INVALID_CONFIG|UNSUPPORTED)$/);
      expect(error.message).not.toContain(SWISSNUM);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a home with no config is an empty grid, and loading creates nothing', async () => {
  const { home } = scratch();
  expect(await loadHome(home)).toEqual({
    settings: {},
    servers: [],
    entries: [],
    folders: [],
    warnings: [],
  });
  expect(existsSync(home)).toBe(false);
});

test('a home that lost a secret keeps its servers, and says what uploads need', async () => {
  const { home, at, write } = scratch();
  await initHome({ home, folders: [at('a')] });
  expect(await loadHome(home)).not.toHaveProperty('secretError');
  rmSync(at('home/private/convergence'));
  const lost = await loadHome(home);
  expect(lost).toMatchObject({ servers: [{ id: 'a' }], secret: { length: 32 } });
  expect(lost.secretError?.message).toMatch(/convergence, which is missing.*initHome/);
  write('home/private/convergence', 'hunter2!');
  expect(await refusal(Promise.reject((await loadHome(home)).secretError))).toMatch(/damaged/);
});

test('one server listed twice counts once, and folders on one device are warned of', async () => {
  const { home, at } = scratch(`
shares: { happy: 2 }
servers: [../a, ../b, ../link, "${nurl(1)}", "${nurl(1, 'localhost')}"]`);
  const [identity] = await Promise.all([markFolder(at('a')), markFolder(at('b'))]);
  symlinkSync(at('a'), at('link'));
  const { servers, warnings } = await loadHome(home);
  expect(servers.map(({ id }) => id)).toEqual(['a', 'b', '127.0.0.1-4001']);
  expect(servers[0].storage.traits.identity).toBe(identity);
  expect(warnings).toEqual([
    expect.stringMatching(/"happy" \(2\) is below/),
    expect.stringMatching(/listed twice, as "a" and as "link"/),
    expect.stringMatching(/listed twice, .* "localhost-4001"/),
    expect.stringMatching(/a, b share a device/),
  ]);
});

test('a folder with no marker is offline, and is not made', async () => {
  const { at } = scratch();
  const { servers, warnings } = await openServers([at('x/waybill'), { url: at('y/x'), zone: 'z' }]);
  expect(servers).toMatchObject([{ id: 'x' }, { id: 'x-2', zone: 'z' }]);
  expect(warnings[0]).toMatch(/is offline/);
  await expect(servers[0].storage.describe({ signal })).rejects.toMatchObject({
    fault: 'transient',
  });
  expect(existsSync(at('x'))).toBe(false);
});

test('a hung mount does not hang loading', async () => {
  const { home } = scratch('servers: [/hung-mount/a, { url: /hung-mount/b, identity: b }]');
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const hurry = setInterval(() => vi.advanceTimersByTime(1000), 1);
  onTestFinished(() => {
    clearInterval(hurry);
    vi.useRealTimers();
  });
  expect(await loadHome(home)).toMatchObject({
    servers: [{ id: 'a' }, { id: 'b' }],
    warnings: [expect.stringMatching(/hung-mount\/a is offline/)],
  });
});
