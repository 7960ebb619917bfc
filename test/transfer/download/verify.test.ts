import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { verifyShare } from '../../../src/transfer/download/verify-share.js';
import { damaged } from '../../format/damage.js';
import { makeFile, upTo } from '../../format/make-file.js';
import { clock, gridOf, timeoutMs, useSimulatedTime } from './grid.js';

const settle = useSimulatedTime();
const small = makeFile({ size: 100, needed: 2, total: 3, segmentSize: 40 });

function verify({ verifyCap }, { servers }, options = {}) {
  const { storage } = servers[0];
  return settle(verifyShare({ storage, verifyCap, share: 0, clock, timeoutMs, ...options }));
}

function verifyBytes(file, bytes) {
  return verify(file, gridOf({ ...file, shares: [bytes] }));
}

function flipped(bytes, offset) {
  const copy = Buffer.from(bytes);
  copy[offset] ^= 1;
  return copy;
}

describe.each([1, 2])('a share of version %i', (version) => {
  const file = makeFile({ size: 100, needed: 2, total: 3, segmentSize: 40, version });
  const [share] = file.shares;
  const { offsets } = file.geometry;

  it('is good when whole', async () => {
    expect(await verifyBytes(file, share)).toEqual({ state: 'good' });
  });

  it.each([
    ['header', 0, offsets.blocks],
    ['block', offsets.blocks, offsets.unused],
    ['ciphertext-tree', offsets.ciphertextTree, offsets.blockTree],
    ['block-tree', offsets.blockTree, offsets.shareProof],
    ['share-tree', offsets.shareProof, offsets.extension],
    ['extension-block', offsets.extension, share.length],
  ])('has its %s named for a flipped bit anywhere', async (part, start, end) => {
    const stride = part === 'header' ? 1 : 11;
    const offsetsToFlip = upTo(Math.ceil((end - start) / stride)).map((at) => start + at * stride);
    for (const offset of [...offsetsToFlip, start + 1, start + 3, end - 1]) {
      const verdict = await verifyBytes(file, flipped(share, offset));
      expect(offset).toEqual(offset);
      expect(verdict.state).toBe('corrupt');
      expect(verdict.part).toEqual(part);
    }
  });

  it('is truncated wherever it is cut', async () => {
    for (const length of [0, 3, 35, 67, ...Object.values(offsets), share.length - 1]) {
      const verdict = await verifyBytes(file, share.subarray(0, length));
      expect(length).toEqual(length);
      expect(verdict.part).toBe('truncation');
    }
  });
});

describe('verifying', () => {
  it('covers trees and blocks that take many reads', async () => {
    const file = makeFile({ size: 2100, needed: 1, total: 1, segmentSize: 1 });
    const [share] = file.shares;
    const { offsets } = file.geometry;
    expect(await verifyBytes(file, share)).toEqual({ state: 'good' });
    expect((await verifyBytes(file, flipped(share, offsets.shareProof - 1))).part).toBe(
      'block-tree',
    );
    expect((await verifyBytes(file, flipped(share, offsets.unused - 1))).part).toBe('block');
  });

  it('refuses a share under another number', async () => {
    expect((await verifyBytes(small, small.shares[2])).part).toBe('share-tree');
    expect((await verifyBytes(small, small.shares[1])).part).toBe('block-tree');
  });

  it('calls a share good only if all that matters is unchanged', async () => {
    const { unused, ciphertextTree } = small.geometry.offsets;
    const essence = (bytes) =>
      bytes.toString('hex', 0, unused) +
      bytes.toString('hex', ciphertextTree, small.geometry.shareBytes);
    const property = fc.asyncProperty(damaged(small.shares[0]), async (bytes) => {
      const same = essence(bytes) === essence(small.shares[0]);
      expect((await verifyBytes(small, bytes)).state).toBe(same ? 'good' : 'corrupt');
    });
    await fc.assert(property, { seed: 6, numRuns: 120 });
  });

  it.each([
    { type: 'hang' },
    { type: 'fail', fault: 'transient' },
    { type: 'fail', fault: 'permanent' },
  ])('does not take %o for corruption', async (fault) => {
    expect((await verify(small, gridOf(small, { fault: () => fault }))).state).toBe('unreadable');
  });

  it('finds a missing share unreadable', async () => {
    expect((await verify(small, gridOf(small), { share: 1 })).state).toBe('unreadable');
  });

  it('retries a transient failure', async () => {
    const faults = [{ type: 'lose-reply' }, { type: 'fail', fault: 'transient' }];
    expect((await verify(small, gridOf(small, { fault: () => faults.shift() }))).state).toBe(
      'good',
    );
  });

  it('gives no verdict when aborted, or on a cap that contradicts its file', async () => {
    const aborted = verify(small, gridOf(small), { signal: AbortSignal.abort() });
    await expect(aborted).rejects.toMatchObject({ code: 'ABORTED' });
    const contradicted = verify({ verifyCap: { ...small.verifyCap, size: 10 } }, gridOf(small));
    await expect(contradicted).rejects.toMatchObject({ code: 'INVALID_CAP' });
  });
});
