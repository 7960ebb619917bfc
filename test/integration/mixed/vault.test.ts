import { readdirSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { MIB, SERVER_NAMES } from '../s3/fixture.js';
import { runCli, startCli } from '../../support/cli.js';
import { content } from '../../support/simulated-fixture.js';
import { IS_SOAK } from '../../support/soak.js';
import { seededRandom } from '../../support/virtual-clock.js';
import { succeeded, useMixedGrid } from './fixture.js';

const filesIn = (directory) =>
  readdirSync(directory, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );

describe.each(SERVER_NAMES)('with a bucket on %s', (serverName) => {
  const mixedVault = useMixedGrid(serverName);

  // The soak runs this on every S3 server.
  const testKills = test.runIf(IS_SOAK || serverName === 'Ceph');

  testKills(
    'SIGKILL loses no acknowledged name, the key restores without any one server, and gc empties',
    async () => {
      const { at, store, home, recovered } = await mixedVault();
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
      expect(freedBytes > 0).toBe(true);
      expect(releasedBytes > 0).toBe(true);
      expect(pendingBytes).toBe(0);
      expect(await store.bucket.keys()).toEqual([expect.stringMatching(/^records\//)]);
      expect(filesIn(at('folder/shares'))).toEqual([]);
    },
  );

  test('gc deletes the partial shares of a home that was lost in the middle of a put', async () => {
    const { at, write, store, home, recovered } = await mixedVault();
    write('large', 40 * MIB, 1);
    const { child, done } = startCli(['put', at('large'), '--as', 'v:a', '--limit', '3M'], {
      home,
    });
    const hasBegun = async () =>
      filesIn(at('folder/shares')).length > 0 &&
      (await store.bucket.keys()).some((key) => key.startsWith('shares/incoming/'));
    await expect.poll(hasBegun, { timeout: 60_000 }).toBe(true);
    child.kill('SIGKILL');
    await done;
    expect(filesIn(at('folder/shares/incoming'))).toHaveLength(1);
    expect(await store.bucket.uploads()).toHaveLength(1);

    const other = await recovered();
    await succeeded(other, 'vault', 'open', 'v', '--take-over');
    await succeeded(other, 'gc', '--grace', '0s');

    expect(filesIn(at('folder/shares'))).toEqual([]);
    expect(await store.bucket.keys()).toEqual([expect.stringMatching(/^records\//)]);
    expect(await store.bucket.uploads()).toEqual([]);
  });
});
