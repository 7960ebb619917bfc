import { readFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { formatCap, LITERAL_MAX_BYTES } from '../../../src/format/cap.js';
import { Codec } from '../../../src/transfer/codec.js';
import { capOf, noise, prepare, readShares, sha256 } from './encoding.js';

const { convergence, vectors } = JSON.parse(
  readFileSync(new URL('../../../fixtures/chk-vectors.json', import.meta.url), 'utf8'),
);
const codec = new Codec({ clock: systemClock });
afterAll(() => codec.close());

test.each(vectors.filter(({ size }) => size <= LITERAL_MAX_BYTES))(
  '$size bytes live in the cap',
  ({ size, cap }) => {
    expect(formatCap({ kind: 'LIT', data: noise(size) })).toBe(cap);
  },
);

test.each(vectors.filter(({ size }) => size > LITERAL_MAX_BYTES))(
  '$size bytes at $needed-of-$total in segments of $segmentSize, version $version',
  async (vector) => {
    const file = await prepare(codec, noise(vector.size), vector, Buffer.from(convergence, 'hex'));
    const encoder = codec.encodePlaintext(file);
    const shares = await readShares(encoder, file.geometry);
    expect(capOf(file, await encoder.finish())).toBe(vector.cap);
    expect(file.geometry.shareBytes).toBe(vector.shareBytes);
    expect(sha256(Buffer.concat(shares))).toBe(vector.sharesSha256);
    expect(file.source.bytesRead).toBe(vector.size);
    await encoder.close();
  },
);
