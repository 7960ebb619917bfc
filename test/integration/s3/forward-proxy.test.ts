import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import tls from 'node:tls';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { s3Server } from '../../../src/storage/s3/s3-server.js';
import { newCall } from '../../../src/testing/conformance/share-fixture.js';
import { freePort } from '../../support/free-port.js';
import { createBucket } from '../../support/s3-bucket.js';
import { startRclone } from '../../support/s3-servers.js';

const run = promisify(execFile);
const SCRIPT = fileURLToPath(new URL('store-process.js', import.meta.url));
const splice = (near, far) => pipeline(near, far, near, () => undefined);

let rclone;
let bucket;
let directory;
let identity;
let front;
beforeAll(async () => {
  rclone = await startRclone();
  bucket = await createBucket(rclone);
  directory = await mkdtemp(join(tmpdir(), 'waybill-proxy-'));
  const request =
    'req -x509 -newkey rsa:2048 -nodes -subj /CN=s3 -addext subjectAltName=IP:127.0.0.1 ' +
    '-keyout key -out cert';
  await run('openssl', request.split(' '), { cwd: directory });
  const read = (name) => readFile(join(directory, name));
  identity = { key: await read('key'), cert: await read('cert') };
  front = tls.createServer(identity, (socket) => splice(socket, connect(rclone.port, '127.0.0.1')));
  await once(front.listen(0, '127.0.0.1'), 'listening');
});
afterAll(async () => {
  front?.close();
  await rclone?.stop();
  if (directory) await rm(directory, { recursive: true, force: true });
});

/** A forward proxy that wants a password. Whatever it is asked for, it reaches only our server. */
async function startForwardProxy(scheme = 'http') {
  const asked = [];
  const admits = ({ method, url, headers }) => {
    asked.push(`${method} ${url}`);
    return headers['proxy-authorization'] === `Basic ${btoa('me:hunter@2')}`;
  };
  const listener = scheme === 'https' ? https.createServer(identity) : http.createServer();
  listener.on('connect', (request, socket) => {
    socket.on('error', () => undefined);
    if (!admits(request)) return socket.end('HTTP/1.1 407 Who\r\n\r\n');
    socket.write('HTTP/1.1 200 Connected\r\n\r\n');
    splice(socket, connect(front.address().port, '127.0.0.1'));
  });
  listener.on('request', (request, response) => {
    if (!admits(request)) return response.writeHead(407).end();
    const { method, url, headers } = request;
    const path = url.replace(/^http:\/\/[^/]+/, '');
    const onward = http.request({ host: '127.0.0.1', port: rclone.port, method, path, headers });
    request.pipe(onward).on('response', (reply) => {
      reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    });
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void listener.close());
  const at = `127.0.0.1:${listener.address().port}`;
  return { asked, url: (password = 'hunter%402') => `${scheme}://me:${password}@${at}` };
}

/** A new process, because Node reads NODE_EXTRA_CA_CERTS only as it starts. */
async function store(options, variables) {
  const { TEST_S3_KEY_ID, TEST_S3_KEY } = process.env;
  const trust = { NODE_EXTRA_CA_CERTS: join(directory, 'cert') };
  const env = { TEST_S3_KEY_ID, TEST_S3_KEY, ...trust, ...variables };
  const entry = JSON.stringify({ ...bucket.options(), ...options });
  return (await run(process.execPath, [SCRIPT, entry], { env, timeout: 60_000 })).stdout.trim();
}

test.each(['http', 'https'])('HTTPS goes through one tunnel of an %s proxy', async (scheme) => {
  const proxy = await startForwardProxy(scheme);
  const closed = `127.0.0.1:${await freePort()}`;
  const options = { endpoint: `https://${closed}`, proxy: true };
  expect(await store(options, { HTTPS_PROXY: proxy.url() })).toBe('stored');
  expect(proxy.asked).toEqual([`CONNECT ${closed}`]);
});

test.each(['http', 'https'])('plain HTTP is forwarded by an %s proxy', async (scheme) => {
  const proxy = await startForwardProxy(scheme);
  const endpoint = `http://127.0.0.1:${await freePort()}`;
  expect(await store({ endpoint, proxy: true }, { HTTP_PROXY: proxy.url() })).toBe('stored');
  expect(proxy.asked).toContainEqual(expect.stringContaining(`PUT ${endpoint}/${bucket.name}/`));
});

test('the proxy is left out unless the entry asks for it, and where NO_PROXY says so', async () => {
  const proxy = await startForwardProxy();
  const endpoint = `https://127.0.0.1:${front.address().port}`;
  const HTTPS_PROXY = proxy.url();
  expect(await store({ endpoint }, { HTTPS_PROXY })).toBe('stored');
  expect(await store({ endpoint, proxy: true }, { HTTPS_PROXY, NO_PROXY: '127.0.0.1' })).toBe(
    'stored',
  );
  expect(await store({ endpoint, proxy: true }, {})).toBe('stored');
  expect(proxy.asked).toEqual([]);
});

test("the server's certificate is checked inside the tunnel", async () => {
  const proxy = await startForwardProxy();
  const port = await freePort();
  for (const [host, variables] of [
    ['127.0.0.2', {}],
    ['127.0.0.1', { NODE_EXTRA_CA_CERTS: '' }],
  ]) {
    const options = { endpoint: `https://${host}:${port}`, proxy: true };
    expect(await store(options, { HTTPS_PROXY: proxy.url(), ...variables })).toContain(
      `permanent: The certificate of ${host} is not trusted`,
    );
  }
});

test.each(['http', 'https'])('a proxy that fails an %s endpoint is named', async (scheme) => {
  const proxy = await startForwardProxy();
  const closed = `127.0.0.1:${await freePort()}`;
  const options = { endpoint: `${scheme}://${closed}`, proxy: true };
  const through = (url) => store(options, { [`${scheme}_proxy`]: url });
  expect(await through(proxy.url('swordfish'))).toMatch(
    /^permanent: The proxy 127.0.0.1 .*HTTP 407.*password(?!.*swordfish)/,
  );
  expect(await through(closed)).toMatch(/^transient: .* the proxy 127.0.0.1 .*ECONNREFUSED/);
  expect(await through(`socks5://${closed}`)).toMatch(/^permanent: HTTPS?_PROXY is not/);
});

test('a request gives up on a proxy that hangs, and closing ends the connection', async () => {
  const listener = http.createServer();
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  vi.stubEnv('https_proxy', `127.0.0.1:${listener.address().port}`);
  vi.stubEnv('no_proxy', 'none');
  onTestFinished(() => void (listener.close(), vi.unstubAllEnvs()));
  const endpoint = `https://127.0.0.1:${await freePort()}`;
  const server = s3Server({ ...bucket.options(), endpoint, proxy: true });
  const caller = new AbortController();
  const request = server.describe({ signal: caller.signal });
  const [, socket] = await once(listener, 'connect');
  caller.abort();
  await expect(request).rejects.toThrow(/abandoned/);
  await server.close();
  await once(socket.resume(), 'end');
  socket.destroy();
  await expect(server.describe(newCall())).rejects.toThrow(/closed/);
});
