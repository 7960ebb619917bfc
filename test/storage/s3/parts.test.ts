import { createHash } from 'node:crypto';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { bucketAddress } from '../../../src/storage/s3/bucket-address.js';
import { MAX_SHARE_BYTES, maxShareBytes, PartPlan } from '../../../src/storage/s3/parts.js';
import { openPartBuffer } from '../../../src/storage/s3/part-buffer.js';
import { withStagedBody } from '../../../src/storage/s3/staged-body.js';
import { reusedChunks, newCall } from '../../../src/testing/conformance/share-fixture.js';
import { noise } from '../../transfer/encode/encoding.js';

const MIB = 2 ** 20;
const GIB = 2 ** 30;
afterEach(() => vi.unstubAllEnvs());

/** Walks a share as the orchestrator does, and gives the sizes that the server would store. */
function storedSizes(shareBytes, maxParts) {
  const plan = new PartPlan(shareBytes, maxParts);
  const sizes = [];
  for (let offset = 0; offset < shareBytes;) {
    const part = plan.partAt(offset);
    const stored = part.length + (offset === 0 ? 12 : 0);
    if (
      part.offset !== offset ||
      part.number !== sizes.push(stored) ||
      part.storedBytes !== stored
    ) {
      throw new Error(`Part ${part.number} is out of place.`);
    }
    offset += part.length;
  }
  expect(sizes.length).toBe(plan.count);
  return sizes;
}

test("every share is cut within S3's limits, into equal parts and a last one", () => {
  const edges = [5 * MIB, 10 * MIB, 50_000 * MIB, 80_000 * MIB, 5 * 2 ** 40].flatMap((bytes) =>
    [-13, -12, -11].map((off) => [Math.min(bytes + off, MAX_SHARE_BYTES)]),
  );
  const sizes = fc.integer({ min: 0, max: 42_000 }).map((power) => Math.floor(2 ** (power / 1000)));
  const property = fc.property(sizes, (shareBytes) => {
    const parts = storedSizes(shareBytes);
    expect(parts.reduce((sum, bytes) => sum + bytes)).toBe(shareBytes + 12);
    expect(parts.length).toBeLessThanOrEqual(10_000);
    expect(parts.slice(0, -1).every((bytes) => bytes === parts[0] && bytes >= 5 * MIB)).toBe(true);
    expect(parts.at(-1)).toBeLessThanOrEqual(parts[0]);
    expect(parts[0]).toBeLessThanOrEqual(shareBytes + 12 <= 80_000 * MIB ? 8 * MIB : 5 * GIB);
  });
  fc.assert(property, { seed: 7, numRuns: 200, examples: edges });
});

test.each([
  [1, 13],
  [GIB, 5 * MIB],
  [100 * GIB, 11 * MIB],
  [MAX_SHARE_BYTES, 525 * MIB],
])('the cut that unfinished uploads depend on stays: %i bytes', (shareBytes, partBytes) => {
  expect(storedSizes(shareBytes)[0]).toBe(partBytes);
});

test('at Scaleway, a share takes at most 1,000 parts of at most 5 GiB', () => {
  const maxPartsAt = (endpoint) => bucketAddress({ url: 's3://b', endpoint }).maxParts;
  expect(maxPartsAt('https://s3.example.com')).toBe(10_000);
  const maxParts = maxPartsAt('https://s3.nl-ams.scw.cloud');
  for (const [shareBytes, parts, partBytes] of [
    [5000 * MIB - 12, 1000, 5 * MIB],
    [5000 * MIB, 834, 6 * MIB],
    [maxShareBytes(maxParts), 1000, 5 * GIB],
  ]) {
    const sizes = storedSizes(shareBytes, maxParts);
    expect(sizes.length).toEqual(parts);
    expect(sizes[0]).toEqual(partBytes);
  }
});

async function useTemporaryFolder() {
  const folder = await mkdtemp(join(tmpdir(), 'waybill-stage-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  vi.stubEnv('TMPDIR', folder);
  return folder;
}

test('forty parts at once take bounded memory, leave no file, and keep their bytes', async () => {
  const folder = await useTemporaryFolder();
  const bytes = noise(3 * MIB + 5);
  const md5Of = (header) => createHash('md5').update(header).update(bytes).digest('base64');
  const before = process.memoryUsage().arrayBuffers;
  let staged = 0;
  let peakBytes = 0;
  let release = undefined;
  const allStaged = new Promise((resolve) => (release = resolve));
  const send = (header) => {
    const write = {
      offset: 0,
      length: bytes.length,
      body: reusedChunks(bytes),
      pace: async (n) => n,
    };
    return withStagedBody(header, write, newCall(), async ({ slices, md5Base64 }) => {
      peakBytes = Math.max(peakBytes, process.memoryUsage().arrayBuffers - before);
      if (++staged === 40) release(await readdir(folder));
      expect(await allStaged).toEqual([]);
      const sent = createHash('md5');
      for await (const slice of slices) sent.update(slice);
      expect(md5Base64).toBe(md5Of(header));
      expect(sent.digest('base64')).toBe(md5Of(header));
    });
  };
  await Promise.all(Array.from({ length: 40 }, (_, index) => send(Uint8Array.of(index))));
  expect(peakBytes).toBeLessThan(48 * MIB);
});

test('a temporary folder that fails is explained, and memory comes back after any error', async () => {
  vi.stubEnv('TMPDIR', join(await useTemporaryFolder(), 'missing'));
  await expect(openPartBuffer(41 * MIB)).rejects.toThrow(/ENOENT.*set TMPDIR/);
  for (const bodyBytes of [0, 30 * MIB + 1]) {
    const write = { offset: 0, length: 30 * MIB, body: reusedChunks(new Uint8Array(bodyBytes)) };
    const staging = withStagedBody(new Uint8Array(), write, newCall(), () => expect.unreachable());
    await expect(staging).rejects.toThrow(/did not have its/);
  }
  await (await openPartBuffer(40 * MIB)).free();
});
