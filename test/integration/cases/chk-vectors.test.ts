import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { Codec } from '../../../src/transfer/codec.js';
import { installTahoePython } from '../../support/tahoe-install.js';
import { capOf, prepare } from '../../transfer/encode/encoding.js';

const GENERATOR = fileURLToPath(new URL('../../support/make-chk-vectors.py', import.meta.url));

/** Tahoe-LAFS makes the vectors, unless CHK_VECTORS names a file that has them. */
async function loadVectors() {
  if (process.env.CHK_VECTORS) return JSON.parse(readFileSync(process.env.CHK_VECTORS, 'utf8'));
  const python = await installTahoePython();
  const { stdout } = await promisify(execFile)(python, [GENERATOR, '--wide']);
  return JSON.parse(stdout);
}

const vectors = await loadVectors();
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
