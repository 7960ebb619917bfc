import { readFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { Codec } from '../../../src/transfer/codec.js';
import { capOf, prepare } from '../../transfer/encode/encoding.js';

// They are the Tahoe-LAFS project's, under its licence, so they are read where they lie.
const path = process.env.CHK_VECTORS ?? '../shared/cases/chk-vectors.json';
const vectors = JSON.parse(readFileSync(path, 'utf8'));
const codec = new Codec({ clock: systemClock });
afterAll(() => codec.close());

test('all the published vectors are there', () => {
  expect(vectors).toHaveLength(120);
});

test.each(vectors)('%#: $size bytes at $needed-of-$total', async (vector) => {
  const content = Buffer.alloc(vector.size, Buffer.from(vector.seed, 'base64'));
  const file = await prepare(codec, content, vector, Buffer.from(vector.convergence, 'base64'));
  const encoder = codec.encodePlaintext(file);
  expect(capOf(file, await encoder.finish())).toBe(vector.cap);
  await encoder.close();
});
