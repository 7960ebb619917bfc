import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { WaybillError } from '../../../src/errors.js';
import { geometryOf } from '../../../src/format/geometry.js';
import { Codec } from '../../../src/transfer/codec.js';
import {
  packCheckpoint,
  unpackCheckpoint,
} from '../../../src/transfer/encode/checkpoint-record.js';
import { bytesSource } from '../../../src/transfer/sources.js';
import {
  collect,
  CONVERGENCE,
  countingSource,
  KIB,
  memoryCheckpoints,
  MIB,
  noise,
  prepare,
  readShares,
  sha256,
} from './encoding.js';

const codec = new Codec({ clock: systemClock });
afterAll(() => codec.close());

const encoding = { needed: 2, total: 3, segmentSize: 256 * KIB };
const content = noise(9 * MIB + 1);
let file;
let shares;
let hash;
let records;

beforeAll(async () => {
  file = await prepare(codec, content, encoding);
  const encoder = codec.encodePlaintext(file);
  shares = await readShares(encoder, file.geometry);
  hash = await encoder.finish();
  records = file.checkpoints.records;
  await encoder.close();
});

function flipped(bytes, at) {
  const copy = Buffer.from(bytes);
  copy[at] ^= 1;
  return copy;
}

function encode(changes) {
  return codec.encodePlaintext({ ...file, checkpoints: memoryCheckpoints(), ...changes });
}

/** Reads a share until it fails, checking every byte on the way. Returns how far it got. */
async function readUntilFailure(encoder, share, offset, code) {
  const reading = async () => {
    for await (const chunk of encoder.open(share, offset).read(shares[share].length - offset)) {
      expect(shares[share].subarray(offset, (offset += chunk.length)).equals(chunk)).toBe(true);
    }
  };
  await expect(reading()).rejects.toMatchObject({ code });
  await expect(encoder.finish()).rejects.toMatchObject({ code });
  return offset;
}

describe('a changed source', () => {
  test.each([0, 3 * MIB - 1, 9 * MIB])('yields nothing made from a flip at %i', async (at) => {
    const encoder = encode({ source: bytesSource(flipped(content, at)) });
    await Promise.all([0, 2].map((share) => readUntilFailure(encoder, share, 0, 'SOURCE_CHANGED')));
  });

  test('is noticed in the part that was sent and checkpointed before a resume', async () => {
    const source = bytesSource(flipped(content, 5));
    const encoder = encode({ source, checkpoints: memoryCheckpoints([...records]) });
    const reached = await readUntilFailure(encoder, 2, 4 * MIB, 'SOURCE_CHANGED');
    expect(reached).toBeLessThanOrEqual(file.geometry.offsets.unused);
  });

  test('is noticed when two segments trade places', async () => {
    const [first, second] = [0, 1].map((n) => content.subarray(n * 256 * KIB, (n + 1) * 256 * KIB));
    const source = bytesSource(Buffer.concat([second, first, content.subarray(512 * KIB)]));
    expect(await readUntilFailure(encode({ source }), 0, 0, 'SOURCE_CHANGED')).toBe(0);
  });

  const failing = (error) => ({ size: content.length, read: () => Promise.reject(error) });
  test.each([
    ['shrank', 'SOURCE_CHANGED', { ...bytesSource(content.subarray(0, 99)), size: content.length }],
    ['grew', 'SOURCE_CHANGED', { ...bytesSource(content), size: content.length + 1 }],
    ['throws', 'SOURCE_UNREADABLE', failing(new Error('EIO'))],
    ['miscounts', 'SOURCE_UNREADABLE', { size: content.length, read: async () => NaN }],
    ['has its own error', 'UNRECOVERABLE', failing(new WaybillError('UNRECOVERABLE', 'Lost.'))],
  ])('one that %s fails with %s, in the key pass too', async (_, code, source) => {
    expect(await readUntilFailure(encode({ source }), 1, 0, code)).toBe(0);
    const deriving = codec.deriveKey({ source, encoding, convergence: CONVERGENCE });
    await expect(deriving).rejects.toMatchObject({ code });
  });
});

describe('the key pass', () => {
  test('reports progress, and fingerprints under a fresh key each time', async () => {
    const seen = [];
    const { key, fingerprints } = await codec.deriveKey({
      source: bytesSource(content),
      encoding,
      convergence: CONVERGENCE,
      onProgress: (bytes) => seen.push(bytes),
    });
    expect(key).toEqual(file.key);
    expect(fingerprints.subarray(-16)).not.toEqual(file.fingerprints.subarray(-16));
    expect(seen.length).toBeGreaterThan(1);
    expect(seen.at(-1)).toBe(content.length);
  });

  test('can be aborted while its source is stuck', async () => {
    const controller = new AbortController();
    const source = { size: 100, read: () => new Promise(() => controller.abort()) };
    const request = { source, encoding, convergence: CONVERGENCE, signal: controller.signal };
    await expect(codec.deriveKey(request)).rejects.toMatchObject({ code: 'ABORTED' });
    await expect(codec.deriveKey(request)).rejects.toMatchObject({ code: 'ABORTED' });
  });
});

describe('a resume', () => {
  const resume = async (saved) => {
    const checkpoints = memoryCheckpoints([...saved]);
    const encoder = encode({ checkpoints });
    const rest = await collect(encoder.open(2, 4 * MIB).read(shares[2].length - 4 * MIB));
    expect(rest.equals(shares[2].subarray(4 * MIB))).toBe(true);
    expect(await encoder.finish()).toEqual(hash);
    await encoder.close();
    return checkpoints.records.slice(saved.length).map(sha256);
  };

  test('hashes only what no checkpoint covers', async () => {
    expect(records).toHaveLength(3);
    expect(await resume(records.slice(0, 2))).toEqual([sha256(records[2])]);
  });

  test('ignores checkpoints that are damaged or of other content', async () => {
    const run = { firstSegment: 0, rows: noise(4 * 32 * 16) };
    const foreign = packCheckpoint(file.geometry, noise(16), run);
    const saved = [foreign, records[1], flipped(records[2], 50), new Uint8Array(0)];
    expect(await resume(saved)).toEqual([records[0], records[2]].map(sha256));
  });
});

describe('a repair', () => {
  const repair = (changes) => {
    const ciphertext = createCipheriv('aes-128-ctr', file.key, Buffer.alloc(16)).update(content);
    const source = countingSource(ciphertext);
    const request = { source, geometry: file.geometry, checkpoints: memoryCheckpoints() };
    return { source, encoder: codec.encodeCiphertext({ ...request, ...changes }) };
  };

  test('makes the same share from one read of the ciphertext', async () => {
    const { source, encoder } = repair({ expectedHash: hash });
    const cursor = encoder.open(2, 0);
    const [found, share] = await Promise.all([
      encoder.finish(),
      collect(cursor.read(shares[2].length)),
    ]);
    expect(found).toEqual(hash);
    expect(share.equals(shares[2])).toBe(true);
    expect(source.bytesRead).toBe(content.length);
  });

  test('yields no trailer if the hash is not the expected one', async () => {
    const { encoder } = repair({ expectedHash: flipped(hash, 0) });
    const reached = await readUntilFailure(encoder, 2, 0, 'CORRUPT_SHARE');
    expect(reached).toBeLessThanOrEqual(file.geometry.offsets.unused);
  });
});

describe('what journals store', () => {
  const geometry = geometryOf({ size: 100, needed: 1, total: 1, segmentSize: 64 });
  const key = Buffer.alloc(16, 1);
  const finishWith = (fingerprints) =>
    encode({ source: bytesSource(noise(100)), geometry, key, fingerprints }).finish();

  // Both were made from the documented layouts with another library. They must never change.
  const fingerprints = Buffer.from(
    '0100000000006400000000004002020202020202020202020202020202' +
      'cee0017c32b6bba2f49b5cb12947a00913870e142136ae670863c33479752952',
    'hex',
  );
  const record = Buffer.from(
    `01000000000001${'03'.repeat(64)}10ff0cc3031963028e296c532cdd7043`,
    'hex',
  );

  test('version 1 stays readable', async () => {
    expect(await finishWith(fingerprints)).toHaveLength(32);
    expect(unpackCheckpoint(geometry, key, record)).toEqual({
      firstSegment: 1,
      rows: Buffer.alloc(64, 3),
    });
  });

  test('fingerprints from a newer release say so', async () => {
    const newer = Buffer.from(fingerprints).fill(2, 0, 1);
    await expect(finishWith(newer)).rejects.toMatchObject({ code: 'JOURNAL_TOO_NEW' });
  });

  const damageOf = (bytes) =>
    fc.oneof(
      fc.nat(bytes.length - 1).map((at) => flipped(bytes, at)),
      fc.nat(bytes.length - 1).map((end) => bytes.subarray(0, end)),
      fc.uint8Array({ minLength: 1 }).map((extra) => Buffer.concat([bytes, extra])),
    );

  test('no damage passes', async () => {
    const property = fc.asyncProperty(damageOf(fingerprints), damageOf(record), async (a, b) => {
      const code = expect.stringMatching(/^(JOURNAL_CORRUPT|SOURCE_CHANGED)$/);
      await expect(finishWith(a)).rejects.toMatchObject({ code });
      expect(unpackCheckpoint(geometry, key, b)).toBeUndefined();
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });
});
