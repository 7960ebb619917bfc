import { afterAll, expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { cipherAt } from '../../../src/format/cipher.js';
import { Codec } from '../../../src/transfer/codec.js';
import { bytesSource } from '../../../src/transfer/sources.js';
import { collect, MIB, noise, prepare } from './encoding.js';

const codec = new Codec({ clock: systemClock, threads: false });
afterAll(() => codec.close());

const content = noise(5000);
const prepared = () => prepare(codec, content, { needed: 3, total: 10, segmentSize: MIB });
const firstBytes = (encoder) => collect(encoder.open(0, 0).read(10));

test.each([
  ['other bytes', noise(5000, 1)],
  ['another size', noise(5001)],
])('a small file that has come to have %s gives no byte', async (_, changed) => {
  const encoder = codec.encodePlaintext({ ...(await prepared()), source: bytesSource(changed) });
  await expect(firstBytes(encoder)).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  await expect(encoder.finish()).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
});

test('a small repair completes no share unless its shares match the cap', async () => {
  const file = await prepared();
  const source = bytesSource(cipherAt(file.key, 0).update(content));
  const firstShare = (encoder) => collect(encoder.open(0, 0).read(file.geometry.shareBytes));
  const repair = (expectedHash) => codec.encodeCiphertext({ ...file, source, expectedHash });
  const upload = codec.encodePlaintext(file);
  expect(await firstShare(repair(await upload.finish()))).toEqual(await firstShare(upload));
  await expect(firstShare(repair(Buffer.alloc(32)))).rejects.toMatchObject({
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
