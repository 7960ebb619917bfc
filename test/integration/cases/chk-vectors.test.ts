import { readFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { Codec } from '../../../src/transfer/codec.js';
import { makeChkVectors } from '../../support/chk-vectors.js';
import { capOf, prepare } from '../../transfer/encode/encoding.js';

/** Tahoe-LAFS makes the vectors, unless CHK_VECTORS names a file that has them. */
const { CHK_VECTORS } = process.env;
const vectors = JSON.parse(
  CHK_VECTORS ? readFileSync(CHK_VECTORS, 'utf8') : await makeChkVectors(),
);
const codec = new Codec({ clock: systemClock });
afterAll(() => codec.close());

test('all the vectors are there', () => {
  expect(vectors).toHaveLength(120);
});

test.each(vectors)('%#: $size bytes at $needed-of-$total', async (vector) => {
  const content = Buffer.alloc(vector.size, Buffer.from(vector.seed, 'base64'));
  const file = await prepare(codec, content, vector, Buffer.from(vector.convergence, 'base64'));
  const encoder = codec.encodePlaintext(file);
  expect(capOf(file, await encoder.finish())).toBe(vector.cap);
  await encoder.close();
});
