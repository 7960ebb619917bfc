import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { cipherAt } from '../../../src/format/cipher.js';
import { Codec } from '../../../src/transfer/codec.js';
import { plaintextContent } from '../../../src/transfer/encode/content.js';
import { Encoder } from '../../../src/transfer/encode/encoder.js';
import { InMemoryEncoder } from '../../../src/transfer/encode/in-memory-encoder.js';
import { EncoderResources } from '../../../src/transfer/encode/encoder-resources.js';
import { bytesSource } from '../../../src/transfer/sources.js';
import { collect, MIB, noise, prepare, readShares } from './encoding.js';

const codec = new Codec({ clock: systemClock, threads: false });
const workshop = new EncoderResources(systemClock, false);
afterAll(() => Promise.all([codec.close(), workshop.close()]));

const content = noise(5000);
const prepared = () => prepare(codec, content, { needed: 3, total: 10, segmentSize: MIB });
const firstBytes = (encoder) => collect(encoder.open(0, 0).read(10));

test('a small file gets the shares that a pass would give it, from one read', async () => {
  const shape = [fc.integer({ min: 1, max: 9000 }), fc.integer({ min: 1, max: 5 }), fc.nat(7)];
  const property = fc.asyncProperty(...shape, fc.nat(), async (size, needed, spare, place) => {
    const parameters = { needed, total: needed + spare, segmentSize: MIB };
    const file = await prepare(codec, noise(size), parameters);
    const { geometry, checkpoints, source } = file;
    const small = codec.encodePlaintext(file);
    expect(small).toBeInstanceOf(InMemoryEncoder);
    const shares = await readShares(small, geometry);
    expect(source.bytesRead).toBe(size);

    const pass = new Encoder(
      workshop,
      geometry,
      plaintextContent(workshop.pool, file),
      checkpoints,
    );
    expect(shares).toEqual(await readShares(pass, geometry));
    expect(await small.finish()).toEqual(await pass.finish());
    const offset = place % (geometry.shareBytes - 20);
    const cursor = small.open(spare, offset);
    const pieces = [await collect(cursor.read(7)), await collect(cursor.read(13))];
    expect(Buffer.concat(pieces)).toEqual(shares[spare].subarray(offset, offset + 20));
    await Promise.all([small.close(), pass.close()]);
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test.each([
  ['other bytes', noise(5000, 1)],
  ['another size', noise(5001)],
])('a small file that has come to have %s gives no byte', async (_, changed) => {
  const encoder = codec.encodePlaintext({ ...(await prepared()), source: bytesSource(changed) });
  await expect(firstBytes(encoder)).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  await expect(encoder.finish()).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
});

test('a small repair gives no byte unless its shares match the cap', async () => {
  const file = await prepared();
  const source = bytesSource(cipherAt(file.key, 0).update(content));
  const repair = (expectedHash) => codec.encodeCiphertext({ ...file, source, expectedHash });
  expect(await firstBytes(repair(await codec.encodePlaintext(file).finish()))).toHaveLength(10);
  await expect(firstBytes(repair(Buffer.alloc(32)))).rejects.toMatchObject({
    code: 'CORRUPT_SHARE',
  });
});

test('closing ends the wait for a small source that is stuck', async () => {
  const source = { size: content.length, read: () => new Promise(() => undefined) };
  const encoder = codec.encodePlaintext({ ...(await prepared()), source });
  const waits = [firstBytes(encoder), encoder.finish()].map((wait) =>
    wait.catch(({ code }) => code),
  );
  await encoder.close();
  expect(await Promise.all(waits)).toEqual(['CLOSED', 'CLOSED']);
});
