import { existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { statSync, symlinkSync, utimesSync } from 'node:fs';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { addServer, drainServer, removeServer } from '../../src/config/edit-servers.js';
import { loadHome } from '../../src/config/load-home.js';
import { listServers } from '../../src/config/server-listing.js';
import { updateFile } from '../../src/config/update-file.js';
import { newCall } from '../../src/testing/conformance/share-fixture.js';
import { nurl, refusal, scratch, SWISSNUM } from './scratch.js';

const COMMENTED = `# My grid
segmentSize: 2m # large

servers:
  # At home
  - id: a
    url: /a # the old disk

  # At work
  - /b
  - /c # the new disk

# The end
`;

test('edits keep comments and spelling', async () => {
  const { home, read } = scratch(COMMENTED);
  await drainServer(home, 'c');
  await removeServer(home, 'b');
  await addServer(home, nurl(), { id: 'null' });
  expect(read()).toBe(`# My grid
segmentSize: 2m # large

servers:
  # At home
  - id: a
    url: /a # the old disk

  # At work
  - url: /c # the new disk
    draining: true
  - id: "null"
    url: ${nurl()}

# The end
`);
  expect(await drainServer(home, 'c', false)).toMatchObject({ id: 'c', draining: false });
  expect((await listServers(home))[1].draining).toBe(false);
  for (const id of ['null', 'c', 'a']) await removeServer(home, id);
  await addServer(home, nurl());
  for (const comment of ['My grid', 'At home', 'At work', 'The end']) {
    expect(read()).toContain(comment);
  }
});

test.each([
  '# Note\n',
  'servers: # Note\n',
  'servers:\n  # Note\nwave: 2\n',
  'servers: [] # Note\n',
  '---\n# Note\n',
])('a server is added to %j', async (config) => {
  const { home, read } = scratch(config);
  await addServer(home, nurl());
  expect(await listServers(home)).toHaveLength(1);
  expect(read()).toContain('# Note');
});

test('an edit keeps the encoding, the line ends and a link, and is private', async () => {
  const saved = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const { home, at, write } = scratch();
  write('dotfiles/grid.yaml', saved('servers:\n  - /a\n  - /b\n'));
  mkdirSync(home);
  symlinkSync(at('dotfiles/grid.yaml'), at('home/config.yaml'));
  await removeServer(home, 'a');
  expect(readFileSync(at('dotfiles/grid.yaml'))).toEqual(saved('servers:\n  - /b\n'));
  expect(lstatSync(at('home/config.yaml')).isSymbolicLink()).toBe(true);
  expect(statSync(at('dotfiles/grid.yaml')).mode & 0o777).toBe(0o600);
  expect(readdirSync(at('dotfiles'))).toEqual(['grid.yaml']);
});

test('a query carries options, and each kind gets a readable id', async () => {
  const { home, at } = scratch();
  const urls = [
    `${relative('.', at('disk 1/waybill'))}?zone=at%20home&preferred`,
    at('other/disk 1'),
    `${pathToFileURL(at('why?a=b'))}?id=odd`,
    `${nurl(1)}?zone=after`,
    ` "${nurl(2).replace('#', '?zone=before#')}"\n`,
    's3://bucket/x?region=eu-west-1&access-key-env=KEY_ID&secretKeyEnv=KEY&endpoint=127.0.0.1:9',
  ];
  for (const url of urls) expect((await addServer(home, url)).added).toBe(true);
  const listing = await listServers(home);
  expect(listing).toMatchObject([
    { id: 'disk-1', location: at('disk 1/waybill'), zone: 'at home', preferred: true },
    { id: 'disk-1-2', kind: 'folder', zone: null, preferred: false, draining: false },
    { id: 'odd', location: at('why?a=b') },
    { id: '127.0.0.1-4001', kind: 'tahoe', zone: 'after' },
    { id: '127.0.0.1-4002', zone: 'before' },
    { id: 'bucket', kind: 's3', location: 's3://bucket/x?endpoint=https://127.0.0.1:9' },
  ]);
  expect(JSON.stringify(listing)).not.toContain(SWISSNUM);
  expect(await loadHome(home)).toMatchObject({ servers: { length: 6 }, secret: { length: 32 } });
});

test('the same server is recognised, and an unmounted one is not made afresh', async () => {
  const { home, at, read } = scratch();
  for (const url of [at('a'), nurl(), 's3://bucket/x?profile=p']) await addServer(home, url);
  const before = read();
  renameSync(at('a'), at('moved'));
  expect(await addServer(home, at('a'))).toMatchObject({
    added: false,
    warnings: [expect.stringContaining('replaceServer()')],
  });
  expect(existsSync(at('a'))).toBe(false);
  expect(await addServer(home, `${at('moved')}?zone=z`)).toMatchObject({
    added: false,
    server: { id: 'a' },
    warnings: [expect.stringContaining('keeps its own url, zone')],
  });
  expect((await addServer(home, nurl())).added).toBe(false);
  expect((await addServer(home, 's3://bucket/x/?profile=p')).added).toBe(false);
  expect(await refusal(addServer(home, at('b'), { id: 'a' }))).toMatch(/"a" belongs to/);
  expect(existsSync(at('b'))).toBe(false);
  expect(read()).toBe(before);
});

test.each([
  ['s3://key:hunter2@bucket/x', /Credentials do not belong/],
  ['s3://key:hunter2/more@bucket/x', /Credentials do not belong/],
  ['s3://bucket?aws_secret_access_key=hunter2', /Credentials do not belong/],
  ['s3://bucket?endpoint=https://key:hunter2@127.0.0.1', /Credentials do not belong/],
  ['s3://bucket?accessKeyEnv=A&secretKeyEnv=hunter2hunter2hunter2', /not its value/],
  ['s3://bucket?accessKeyEnv=A', /both accessKeyEnv and secretKeyEnv/],
  ['s3://127.0.0.1:9000/bucket', /endpoint option/],
  [nurl().replace('pb://', ''), /malformed/],
  ['', /empty/],
])('%s is refused, and nothing is created', async (url, message) => {
  const { home } = scratch();
  expect(await refusal(addServer(home, url))).toMatch(message);
  expect(existsSync(home)).toBe(false);
});

test('a Tahoe-LAFS server that is added again gains the address, and keeps its options', async () => {
  const { home, read } = scratch(`servers:\n  - ${nurl()}?zone=far # Note\n`);
  const both = nurl(1, '127.0.0.1:4001,localhost');
  expect(await addServer(home, nurl(1, 'localhost'))).toMatchObject({
    added: false,
    warnings: [expect.stringContaining('now has this address too')],
  });
  expect((await addServer(home, nurl(1, 'localhost'))).warnings).toEqual([]);
  expect(read()).toContain(`url: ${both}`);
  expect(read()).toContain('# Note');
  expect(await listServers(home)).toMatchObject([{ id: '127.0.0.1-4001', zone: 'far' }]);
});

test('a bucket goes through the proxy of the environment only if its entry says so', async () => {
  const { home } = scratch();
  const asked = [];
  const server = createServer((request, response) => {
    asked.push(request.url);
    response.writeHead(403).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const env = { http_proxy: endpoint, HTTP_PROXY: endpoint, no_proxy: '', NO_PROXY: '', KEY: 'k' };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  const options = { endpoint, accessKeyEnv: 'KEY', secretKeyEnv: 'KEY' };
  for (const url of ['s3://direct', 's3://proxied?proxy']) await addServer(home, url, options);

  for (const { storage } of (await loadHome(home)).servers) {
    await expect(storage.list('a'.repeat(26), newCall())).rejects.toThrow(/403/);
    await storage.close();
  }

  // A proxy is asked for a whole URL, and a server for a path.
  expect(asked.map((url) => url.split(/\/?\?/)[0])).toEqual(['/direct', `${endpoint}/proxied`]);
  expect(await refusal(addServer(home, `${nurl()}?proxy`))).toMatch(/not an option of tahoe/);
});

test('other protocols are named as unsupported', async () => {
  const { home } = scratch();
  const furl = `pb://${'a'.repeat(32)}@tcp:127.0.0.1:4001/${SWISSNUM}`;
  expect(await refusal(addServer(home, furl), 'UNSUPPORTED')).toMatch(/Foolscap/);
  expect(await refusal(addServer(home, 'ftp://me:hunter2@nas/x'), 'UNSUPPORTED')).toMatch(/A ftp/);
  expect(existsSync(home)).toBe(false);
});

test('only a whole id names a server', async () => {
  const { home } = scratch('servers: [/disk10]');
  expect(await refusal(removeServer(home, 'disk1'), 'INVALID_ARGUMENT')).toMatch(/mean "disk10"/);
  await refusal(drainServer(home, nurl()), 'INVALID_ARGUMENT');
});

test('edits at once all take effect', async () => {
  const { home } = scratch();
  await Promise.all([1, 2, 3, 4, 5, 6, 1, 2].map((server) => addServer(home, nurl(server))));
  expect(await listServers(home)).toHaveLength(6);
  expect(readdirSync(home).sort()).toEqual(['config.yaml', 'private']);
});

test('a stale lock is broken, and a holder that was only slow starts again', async () => {
  const { at, read, write } = scratch();
  write('file', 'start');
  const adding = (word) => async () => Buffer.from(`${read('file')} ${word}`);
  let overtaken = false;
  await updateFile(at('file'), async () => {
    const bytes = await adding('slow')();
    if (!overtaken) {
      overtaken = true;
      utimesSync(at(`file.lock/${readdirSync(at('file.lock'))[0]}`), 0, 0);
      await updateFile(at('file'), adding('quick'));
    }
    return bytes;
  });
  expect(read('file')).toBe('start quick slow');
});
