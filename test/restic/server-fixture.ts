import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { expect } from 'vitest';
import { gridFixture } from '../cli/cli-fixture.js';

export const idOf = (body) => createHash('sha256').update(body).digest('hex');

/** A grid of folders with a vault `v`. `serve` starts a real server on a free port of loopback. */
export async function resticFixture() {
  const fixture = await gridFixture();
  expect((await fixture.run(['vault', 'create', 'v'])).code).toBe(0);
  async function serve(...flags) {
    const server = fixture.start([
      'serve',
      'restic',
      'v',
      '--json',
      '--listen',
      '127.0.0.1:0',
      ...flags,
    ]);
    const [line] = await once(server.child.stderr, 'data');
    const { url } = JSON.parse(line);
    const ask = (method, path, { user, headers, body } = {}) =>
      fetch(url + path, {
        method,
        body,
        headers: { ...headers, ...(user && { authorization: `Basic ${btoa(user)}` }) },
      });
    return { ...server, url, ask, status: async (...request) => (await ask(...request)).status };
  }
  return { ...fixture, serve };
}
