import fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { intercept, newFolder, sized } from './fixture.js';

const MIB = 2 ** 20;
const EXT4 = 0xef53;
const NFS = 0x6969;

/** Makes folders seem to be on a file system, and gives the direct writes that it is asked for. */
function pretend(type, write = (proceed) => proceed()) {
  const descriptors = new Set();
  const writes = [];
  intercept(async (name, args, proceed) => {
    if (name === 'statfs') return { ...(await proceed()), type };
    if (name === 'close') descriptors.delete(args[0]);
    if (name === 'open' && args[1] & fs.constants.O_DIRECT) {
      // Where the real one has no direct writes, an ordinary descriptor stands in.
      const descriptor = await proceed().catch(() => fs.openSync(args[0], 'r+'));
      descriptors.add(descriptor);
      return descriptor;
    }
    if (name !== 'write' || !descriptors.has(args[0])) return proceed();
    writes.push({ length: args[3], position: args[4] });
    return write(proceed);
  });
  return writes;
}

describe.runIf(process.platform === 'linux')('a long write', () => {
  test('goes past the cache in whole pages, wherever it begins and ends', async () => {
    const { server } = await newFolder();
    const writes = pretend(EXT4);
    const nearPage = fc.tuple(fc.nat(2), fc.constantFrom(-13, -12, -11, 0, 1, 777));
    const length = nearPage.map(([pages, more]) => MIB + (pages + 1) * 4096 + more);
    const property = fc.asyncProperty(
      length,
      length,
      fc.boolean(),
      async (first, second, again) => {
        const trial = sized(new ShareFixture(server, 'small'), first + second);
        const append = (offset, length) => trial.append(0, 0, trial.write(0, { offset, length }));
        writes.length = 0;
        await trial.allocate(0);
        await append(0, first);
        await (again ? append(0, first + second) : append(first, second));
        await trial.assertStored(0);
        expect(writes.filter(({ length, position }) => (length | position) % 4096)).toEqual([]);
        const directBytes = writes.reduce((sum, write) => sum + write.length, 0);
        expect(trial.shareBytes - directBytes).toBeLessThan(3 * 4096);
        expect(directBytes).toBeLessThanOrEqual(trial.shareBytes + 12);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 12 });
  });

  test('keeps the cache of a network mount', async () => {
    const trial = sized((await newFolder()).trial, 2 * MIB);
    const writes = pretend(NFS);
    await trial.store(0);
    expect(writes).toEqual([]);
  });

  test('goes the usual way, for good, once a direct one is refused', async () => {
    const trial = sized((await newFolder()).trial, 3 * MIB);
    const writes = pretend(EXT4, () => Promise.reject(Object.assign(Error(), { code: 'EINVAL' })));
    for (const share of [0, 1]) await trial.store(share).then(() => trial.assertStored(share));
    expect(writes).toHaveLength(1);
  });

  test('fails as any other on a full disk', async () => {
    const trial = sized((await newFolder()).trial, 2 * MIB);
    pretend(EXT4, () => Promise.reject(Object.assign(Error(), { code: 'ENOSPC' })));
    await trial.assertFails(trial.store(0), 'full');
  });
});
