import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { hashSync } from 'bcryptjs';
import { expect, test } from 'vitest';
import { content } from '../support/simulated-fixture.js';
import { idOf, resticFixture } from './server-fixture.js';

const BODY = content(5000);
const DATA = `data/${idOf(BODY)}`;

test.each([DATA, `locks/${idOf(BODY)}`])(
  '%s is stored, listed, read by range and deleted',
  async (path) => {
    const { ask, status } = await (await resticFixture()).serve('--no-auth');
    expect(await status('HEAD', path)).toBe(404);
    expect(await status('POST', path, { body: BODY.subarray(1) })).toBe(400);
    const post = () => status('POST', path, { body: BODY });
    expect(await post()).toBe(200);
    expect(await post()).toBe(200);

    const listing = await ask('GET', path.replace(/\w+$/, ''));
    expect(listing.headers.get('content-type')).toBe('application/vnd.x.restic.rest.v2');
    expect(await listing.json()).toEqual([{ name: idOf(BODY), size: 5000 }]);
    expect((await ask('HEAD', path)).headers.get('content-length')).toBe('5000');
    const tail = await ask('GET', path, { headers: { range: 'bytes=4990-9999' } });
    expect(tail.status).toBe(206);
    expect(tail.headers.get('content-range')).toBe('bytes 4990-4999/5000');
    expect(Buffer.from(await tail.arrayBuffer())).toEqual(BODY.subarray(4990));
    expect(await status('GET', path, { headers: { range: 'bytes=5000-' } })).toBe(416);

    expect(await status('DELETE', path)).toBe(200);
    expect(await status('DELETE', path)).toBe(200);
    expect(await status('GET', path)).toBe(404);
  },
);

test('a config is never replaced, and append-only deletes nothing but locks', async () => {
  const { status, child, done } = await (await resticFixture()).serve('--no-auth', '--append-only');
  const post = (body) => status('POST', 'config', { body });
  expect(await status('POST', '')).toBe(400);
  expect(await status('POST', '?create=true')).toBe(200);
  expect(await post('one')).toBe(200);
  expect(await post('one')).toBe(200);
  expect(await post('two')).toBe(403);
  const deletions = ['config', DATA, `locks/${idOf(BODY)}`].map((path) => status('DELETE', path));
  expect(await Promise.all(deletions)).toEqual([403, 403, 200]);
  child.kill('SIGTERM');
  expect((await done).code).toBe(0);
});

test('no path or user reaches the repository of another', async () => {
  const { serve, path } = await resticFixture();
  writeFileSync(
    path('users'),
    ['ann', 'anna'].map((user) => `${user}:${hashSync(`${user}!`, 4)}\n`).join(''),
  );
  const { status, url } = await serve('--htpasswd-file', path('users'), '--private-repos');
  expect(await status('POST', `anna/${DATA}`, { user: 'anna:anna!', body: BODY })).toBe(200);

  for (const user of [undefined, 'anna:ann!', 'nobody:anna!', 'ann:ann!']) {
    expect(await status('GET', `anna/${DATA}`, { user })).toBe(401);
  }
  // `fetch` would tidy these paths.
  for (const way of [
    '/ann/../anna/',
    '/ann/%2e%2e/anna/',
    '/ann%2f..%2fanna/',
    '/ann//anna/',
    '//anna/',
  ]) {
    const reply = await new Promise((resolve) =>
      request(url, { path: way + DATA, auth: 'ann:ann!' }, resolve).end(),
    );
    expect(reply.resume().statusCode, way).toBe(404);
  }
});

test('with too few servers nothing is absent and no listing is given, and the log names them', async () => {
  const { serve, path } = await resticFixture();
  const { status, child, done } = await serve('--no-auth', '--patience', '0s');
  expect(await status('POST', DATA, { body: BODY })).toBe(200);
  for (const server of ['a', 'b', 'c']) renameSync(path(server), path(`${server}.away`));

  const requests = [status('GET', 'snapshots/'), status('HEAD', 'config'), status('DELETE', DATA)];

  expect(await Promise.all(requests)).toEqual([503, 503, 503]);
  child.kill('SIGTERM');
  expect((await done).stderr).toMatch(
    /^waybill: GET \/snapshots\/: 503\..* a: The folder .* is offline/m,
  );
});

test('a failed upload is one line, with its id and the servers at fault', async () => {
  const { serve, path, run } = await resticFixture();
  const { status, child, done } = await serve('--no-auth', '--patience', '0s');
  // The servers still keep the vault's head, but two of them take no share.
  for (const server of ['a', 'b']) {
    rmSync(path(server, 'shares'), { recursive: true, force: true });
    writeFileSync(path(server, 'shares'), '');
  }
  expect(await status('POST', DATA, { body: BODY })).toBe(503);
  child.kill('SIGTERM');
  const line = /^waybill: POST \S+ 503\. Upload (\w+): .*$/m.exec((await done).stderr);
  expect(line[0]).toMatch(/ a: .* b: | b: .* a: /);
  expect((await run(['log', line[1]])).code).toBe(0);
});

test.each([
  [['--listen', '127.0.0.1:0'], /--no-auth/],
  [['--listen', '127.0.0.1:0', '--no-auth', '--private-repos'], /--htpasswd-file/],
  [['--listen', '127.0.0.1:0', '--no-auth', '--tls'], /--tls-cert/],
  [['--listen', '127.0.0.1:0', '--htpasswd-file', '/dev/null'], /no user/],
  [[], /--listen/],
])('it does not start with %j', async (flags, message) => {
  const { code, stderr } = await (await resticFixture()).run(['serve', 'restic', 'v', ...flags]);
  expect(code).toBe(2);
  expect(stderr).toEqual(expect.stringMatching(message));
});
