// Two machines each run rclone over one remote, and reach it at the same local address.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../support/free-port.js';
import { installRclone } from '../../support/pypi-binaries.js';
import { createBucket } from '../../support/s3-bucket.js';
import { putAfterTakeOver } from '../../support/take-over.js';
import { scratch } from './fixture.js';

const KEYS = { accessKey: 'TESTKEY', secretKey: 'test-secret' };

/** Resolves to its port, once it listens. */
async function startRclone(at, flags) {
  const port = await freePort();
  const child = spawn(await installRclone(), [
    'serve',
    's3',
    at('remote'),
    `--addr=127.0.0.1:${port}`,
    `--auth-key=${KEYS.accessKey},${KEYS.secretKey}`,
    `--config=${at('rclone.conf')}`,
    `--cache-dir=${at(`cache-${port}`)}`,
    ...flags,
  ]);
  onTestFinished(async () => {
    if (child.kill('SIGKILL')) await once(child, 'exit');
  });
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  await expect.poll(() => log, { timeout: 120_000 }).toContain(`:${port}`);
  return port;
}

/** One address, which passes each request to the port that `portNow` gives. */
async function startSwitch(portNow) {
  const server = createServer((incoming, response) => {
    const { method, url: path, headers } = incoming;
    const outgoing = request({ host: '127.0.0.1', port: portNow(), method, path, headers });
    outgoing.on('response', (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.rawHeaders)),
    );
    outgoing.on('error', () => response.destroy());
    incoming.pipe(outgoing);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return server.address().port;
}

async function takeOverBehindRclone(flags) {
  const { at } = await scratch(0);
  mkdirSync(at('remote'));
  const ports = [await startRclone(at, flags), await startRclone(at, flags)];
  let machine = 0;
  const port = await startSwitch(() => ports[machine]);
  const { url, ...options } = (await createBucket({ ...KEYS, port })).options();
  const turnTo = (next) => (machine = next);
  return putAfterTakeOver({ directory: at('.'), url, options, turnTo });
}

test("rclone's directory cache defeats a take-over", async () => {
  expect(await takeOverBehindRclone([])).toBe('acknowledged');
});

test('with --dir-cache-time 1ms, a take-over stops the former writer', async () => {
  expect(await takeOverBehindRclone(['--dir-cache-time', '1ms'])).toBe('READ_ONLY');
});
