import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { formatCap } from '../../src/format/cap.js';
import { cipherAt } from '../../src/format/cipher.js';
import { unpackExtension } from '../../src/format/extension-block.js';
import { geometryOf } from '../../src/format/geometry.js';
import { packHeader, unpackHeader } from '../../src/format/share-header.js';
import { damaged, thrownBy } from './damage.js';
import { makeFile, seededBytes, upTo } from './make-file.js';
import samples from './tahoe-samples.json';

describe('shares', () => {
  it.each(samples.files)('match stock at $needed-of-$total, version $version', (sample) => {
    const plaintext = Buffer.from(upTo(sample.size).map((index) => index % 251));
    const file = makeFile({ ...sample, plaintext, convergence: samples.convergence });
    expect(formatCap(file.cap)).toBe(sample.cap);
    expect(formatCap(file.verifyCap)).toBe(sample.verifyCap);
    const { shareProof, extension } = file.geometry.offsets;
    // The order of a proof's entries is an accident of Python's sets, and no reader relies on it.
    const inParts = (bytes) => [
      bytes.toString('hex', 0, shareProof),
      bytes.toString('hex', shareProof, extension).match(/.{68}/g).sort(),
      bytes.toString('hex', extension),
    ];
    for (const [share, base64] of Object.entries(sample.shares)) {
      const stock = Buffer.from(base64, 'base64');
      expect(file.geometry.shareBytes).toBe(stock.length);
      expect(inParts(file.shares[share])).toEqual(inParts(stock));
      if (sample.total === 10) expect(file.shares[share]).toEqual(stock);
    }
  });

  it('take version 2 exactly when an offset would reach 2³²', () => {
    const at = (size) => geometryOf({ size, needed: 1, total: 1, segmentSize: 2 ** 20 });
    const largest = 2 ** 32 - 1 - (36 + 3 * 8191 * 32 + 34);
    expect(at(largest)).toMatchObject({ version: 1, offsets: { extension: 2 ** 32 - 1 } });
    expect(at(largest + 1)).toMatchObject({ version: 2, offsets: { extension: 2 ** 32 + 32 } });
    for (const geometry of [at(largest), at(2 ** 45)]) {
      const { version, offsets } = geometry;
      expect(unpackHeader(packHeader(geometry))).toEqual({ version, offsets });
    }
  });

  it.each([
    { size: 0 },
    { size: 1.5 },
    { needed: 0 },
    { needed: 11 },
    { total: 257 },
    { segmentSize: NaN },
    { segmentSize: 2 ** 28 },
  ])('are refused for %o', (change) => {
    const encoding = { size: 2 ** 30, needed: 3, total: 10, segmentSize: 1024, ...change };
    expect(thrownBy(() => geometryOf(encoding))).toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});

describe('the extension block', () => {
  const { extension, cap } = makeFile({ size: 1000, segmentSize: 100 });

  it('must agree with the cap', () => {
    expect(unpackExtension(extension, cap)).toMatchObject({ segmentSize: 102 });
    for (const change of [{ size: 999 }, { needed: 2 }, { total: 11 }]) {
      expect(unpackExtension(extension, { ...cap, ...change })).toBeUndefined();
    }
  });

  it('may have fields that are unknown', () => {
    const longer = Buffer.concat([extension, Buffer.from('plaintext_hash:2:ab,')]);
    expect(unpackExtension(longer, cap)).toEqual(unpackExtension(extension, cap));
  });

  it('gives a usable result or none when damaged', () => {
    const property = fc.property(damaged(extension), (bytes) => {
      const parsed = unpackExtension(bytes, cap);
      return !parsed || (parsed.segmentSize % 3 === 0 && parsed.shareRoot.length === 32);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});

it('the cipher starts at any offset', () => {
  const key = seededBytes(16);
  const stream = createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(5000));
  for (const offset of [0, 1, 15, 16, 17, 4095, 4096]) {
    expect(cipherAt(key, offset).update(Buffer.alloc(99))).toEqual(
      stream.subarray(offset, offset + 99),
    );
  }
  const counter = Buffer.from('00000000000000000000000100000000', 'hex');
  const far = createCipheriv('aes-128-ecb', key, null).update(counter);
  expect(cipherAt(key, 2 ** 36 + 3).update(Buffer.alloc(13))).toEqual(far.subarray(3));
});
