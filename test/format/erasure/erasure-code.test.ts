import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createErasureCode } from '../../../src/format/erasure/erasure-code.js';
import { noise, sha256 } from '../../transfer/encode/encoding.js';
import { referenceBlocks } from './reference.js';

const GUARD = 0xa5;

/** Unaligned arrays in shared memory, with a byte between them that nothing may touch. */
function guardedArrays(count, length) {
  const memory = new Uint8Array(new SharedArrayBuffer(count * (length + 1) + 1)).fill(GUARD);
  const starts = Array.from({ length: count + 1 }, (_, index) => index * (length + 1));
  return {
    arrays: starts.slice(0, -1).map((start) => memory.subarray(start + 1, start + 1 + length)),
    intact: () => starts.every((start) => memory[start] === GUARD),
  };
}

function checkAgainstReference({ needed, total, length, seed, wanted, survivors }) {
  const segment = noise(needed * length, seed);
  const pieces = Array.from({ length: needed }, (_, i) =>
    segment.subarray(i * length, (i + 1) * length),
  );
  const expected = referenceBlocks(pieces, total);
  const code = createErasureCode(needed, total);

  const encoded = guardedArrays(wanted.length, length);
  code.encode(
    pieces,
    wanted.map((share, index) => ({ share, bytes: encoded.arrays[index] })),
  );
  expect(encoded.arrays.map(sha256)).toEqual(wanted.map((share) => sha256(expected[share])));
  expect(encoded.intact()).toBe(true);

  for (const shares of survivors) {
    const decoded = guardedArrays(needed, length);
    code.decode(
      shares.map((share) => ({ share, bytes: expected[share] })),
      decoded.arrays,
    );
    expect(sha256(Buffer.concat(decoded.arrays))).toBe(sha256(segment));
    expect(decoded.intact()).toBe(true);
  }
}

const upTo = (count) => [...Array(count).keys()];

test('any blocks equal the reference, and any k of them in any order give the pieces back', () => {
  const cases = fc
    .tuple(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 0, max: 20 }))
    .chain(([needed, spare]) => {
      const shares = upTo(needed + spare);
      const enough = fc.shuffledSubarray(shares, { minLength: needed, maxLength: needed });
      return fc.record({
        needed: fc.constant(needed),
        total: fc.constant(shares.length),
        length: fc.integer({ min: 0, max: 300 }),
        seed: fc.nat(255),
        wanted: fc.shuffledSubarray(shares),
        survivors: fc.tuple(enough, enough),
      });
    });
  fc.assert(fc.property(cases, checkAgainstReference), { seed: 1, numRuns: 100 });
});

test.each([
  [1, 256, 70],
  [2, 256, 1000],
  [101, 256, 65],
  [255, 256, 3],
  [3, 10, 40_001],
])('%i-of-%i with blocks of %i bytes', (needed, total, length) => {
  const survivors = [upTo(total).slice(-needed).reverse()];
  checkAgainstReference({ needed, total, length, seed: 1, wanted: upTo(total), survivors });
});

test('misuse is refused', () => {
  const code = createErasureCode(2, 4);
  const bytes = (length = 8) => new Uint8Array(length);
  const blocks = (...shares) => shares.map((share) => ({ share, bytes: bytes() }));
  for (const misuse of [
    () => createErasureCode(0, 1),
    () => createErasureCode(3, 2),
    () => createErasureCode(1, 257),
    () => createErasureCode(1.5, 3),
    () => code.encode([bytes()], blocks(2)),
    () => code.encode([bytes(), bytes(7)], blocks(2)),
    () => code.encode([bytes(7), bytes(7)], blocks(2)),
    () => code.encode([bytes(), bytes()], blocks(4)),
    () => code.decode(blocks(3), [bytes(), bytes()]),
    () => code.decode(blocks(3, 3), [bytes(), bytes()]),
  ]) {
    expect(misuse).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  }
});
