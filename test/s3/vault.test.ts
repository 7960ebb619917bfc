import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { addServer, initHome } from '../../dist/src/index.js';
import { runCli, startCli } from '../support/cli.js';
import { describeTree } from '../support/describe-tree.js';
import { restic } from '../support/restic.js';
import { content } from '../support/simulated-fixture.js';
import { startTahoeGrid } from '../support/tahoe-grid.js';
import { seededRandom } from '../support/virtual-clock.js';
import { MIB, scratch, SERVER_NAMES, useS3Server } from './fixture.js';

let grid;
beforeAll(async () => {
  grid = await startTahoeGrid({ servers: 1 });
});
afterAll(() => grid?.stop());

/** A vault on a folder, a Tahoe-LAFS server and a bucket, at 2-of-3. */
async function mixedVault(s3) {
  const { at } = await scratch(0);
  const store = await s3.bucket();
  const urls = [at('folder'), grid.servers[0].nurl, store.url];
  const homeWith = async (name, servers) => {
    await initHome({ home: at(name), needed: 2, happy: 3, total: 3 });
    for (const server of servers) await addServer(at(name), server);
    return at(name);
  };
  const home = await homeWith('home', urls);
  const [{ key }] = await succeeded(home, 'vault', 'create', 'v');
  /** A new home that lacks one server. */
  const recovered = async (lost) => {
    const other = await homeWith(`without-${lost}`, urls.toSpliced(lost, 1));
    await succeeded(other, 'vault', 'open', 'v', '--key', key);
    return other;
  };
  return { at, store, home, recovered };
}

async function succeeded(home, ...args) {
  const { code, stderr, records } = await runCli([...args, '--json'], { home });
  expect(code, stderr).toBe(0);
  return records;
}

describe.each(SERVER_NAMES)('with a bucket on %s', (serverName) => {
  const s3 = useS3Server(serverName);

  test('SIGKILL loses no acknowledged name, the key restores without any one server, and gc empties', async () => {
    const { at, store, home, recovered } = await mixedVault(s3);
    const random = seededRandom(16);
    /** The contents that each name may have. Null is its absence. */
    const possible = new Map(['a', 'b', 'c'].map((name) => [name, [null]]));
    let kills = 0;
    for (let step = 1; step <= 30; step++) {
      const name = 'abc'[Math.floor(random() * 3)];
      const kind = step > 27 ? 0 : Math.floor(random() * 4);
      const bytes = kind < 2 ? content(step % 5 === 0 ? 5 * MIB : 1000 + step, step % 3) : null;
      if (bytes) writeFileSync(at('source'), bytes);
      const args = bytes
        ? ['put', at('source'), '--as', `v:${name}`]
        : kind === 2
          ? ['rm', `v:${name}`]
          : ['gc', '--grace', '0s'];
      const { child, done } = startCli(args, { home });
      let requestsLeft = step <= 27 && random() < 0.6 ? 1 + Math.floor(random() * 14) : Infinity;
      const afterMs = random() * 20;
      store.proxy.decide = () => {
        if (--requestsLeft === 0) void delay(afterMs).then(() => child.kill('SIGKILL'));
      };
      const { signal, code, stderr } = await done;
      if (signal) kills++;
      else if (!stderr.includes('no such name')) expect(code, stderr).toBe(0);
      if (kind < 3) possible.set(name, signal ? [...possible.get(name), bytes] : [bytes]);
    }
    store.proxy.decide = () => undefined;
    expect(kills).toBeGreaterThan(5);

    for (const lost of [0, 1, 2]) {
      const other = await recovered(lost);
      const listed = (await succeeded(other, 'ls', 'v:')).map(({ name }) => name);
      expect(listed.length).toBeGreaterThan(0);
      for (const [name, contents] of possible) {
        const restored = listed.includes(name)
          ? (await runCli(['get', `v:${name}`, '-'], { home: other })).bytes
          : null;
        expect(
          contents.some((bytes) =>
            bytes && restored ? restored.equals(bytes) : bytes === restored,
          ),
          name,
        ).toBe(true);
      }
    }

    await succeeded(home, 'renew', 'v:');
    await succeeded(
      home,
      'rm',
      ...(await succeeded(home, 'ls', 'v:')).map(({ name }) => `v:${name}`),
    );
    const [{ freedBytes, releasedBytes, pendingBytes }] = await succeeded(
      home,
      'gc',
      '--grace',
      '0s',
    );
    expect([freedBytes > 0, releasedBytes > 0, pendingBytes]).toEqual([true, true, 0]);
    expect(await store.bucket.keys()).toEqual([expect.stringMatching(/^records\//)]);
    const entries = readdirSync(at('folder/shares'), { recursive: true, withFileTypes: true });
    expect(
      entries.filter((entry) => entry.isFile() && !entry.parentPath.endsWith('incoming')),
    ).toEqual([]);
  });

  test('restic backs up, prunes and checks, and restores with the home and a server gone', async () => {
    const { at, home, recovered } = await mixedVault(s3);
    const run = (from, ...args) =>
      restic(['-r', 'rclone:v', ...args], { home: from, cwd: at('.') });
    mkdirSync(at('in'));
    writeFileSync(at('in/old'), content(6 * MIB, 1));
    await run(home, 'init');
    await run(home, 'backup', 'in');
    writeFileSync(at('in/old'), content(6 * MIB, 2));
    await run(home, 'backup', 'in');
    await run(home, 'forget', '--keep-last', '1', '--prune');
    expect((await succeeded(home, 'gc', '--grace', '0s'))[0].freedBytes).toBeGreaterThan(6 * MIB);

    const other = await recovered(0);

    await run(other, 'check', '--read-data');
    await run(other, 'restore', 'latest', '--target', 'out');
    expect(describeTree(at('out/in'))).toEqual(describeTree(at('in')));
  });
});
