import { encode, Tagged } from 'cborg';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { StorageError } from '../../../src/storage/storage-error.js';
import {
  MAX_MESSAGE_BYTES,
  readFirstMissing,
  readGrant,
  readRoom,
  readShares,
} from '../../../src/storage/tahoe/messages.js';
import { damaged, thrownBy } from '../../format/damage.js';

const SHARE_BYTES = 100_000;
const set = (...numbers) => new Tagged(258, numbers);
const byteKeys = (fields) => new Map(Object.entries(fields).map(([k, v]) => [Buffer.from(k), v]));
const reply = (body, status = 200) => ({ status, headers: {}, body });
const version = (available, largest) =>
  byteKeys({
    'http://allmydata.org/tahoe/protocols/storage/v1': byteKeys({
      'available-space': available,
      'maximum-immutable-share-size': largest,
    }),
  });
const isWhole = (least, most) => (n) => Number.isSafeInteger(n) && n >= least && n <= most;

const READERS = {
  version: {
    read: readRoom,
    sample: version(5000, 2n ** 63n),
    meaning: 5000,
    isSane: (room) => room === null || isWhole(0, Infinity)(room),
  },
  listing: {
    read: readShares,
    sample: set(200, 3, 0, 3, 999),
    meaning: [0, 3, 200],
    isSane: (shares) => shares.every(isWhole(0, 255)),
  },
  grant: {
    read: (answer) => readGrant(answer, [1, 2, 3]),
    sample: { 'already-have': set(7, 1), allocated: set(2) },
    meaning: { alreadyHave: [1, 7], allocated: [2], httpStatus: 200 },
    isSane: ({ alreadyHave, allocated }) =>
      alreadyHave.every(isWhole(0, 255)) && allocated.every(isWhole(1, 3)),
  },
  'reply to a write': {
    read: (answer) => readFirstMissing(answer, SHARE_BYTES),
    sample: {
      required: [
        { begin: 70_000, end: SHARE_BYTES },
        { begin: 300, end: 400 },
      ],
    },
    meaning: 300,
    isSane: isWhole(0, SHARE_BYTES - 1),
  },
};

/** Bytes, text, an array and a map that each claim 2³² − 1 or 2⁶⁴ − 1 items, and deep nests. */
const BOMBS = [
  ...['5a', '7a', '9a', 'ba'].map((head) => `${head}ffffffff00`),
  ...['5b', '7b', '9b', 'bb'].map((head) => `${head}ffffffffffffffff00`),
  ...['81', '9f', 'a1', 'd90102', '9a7fffffff'].map((head) => head.repeat(MAX_MESSAGE_BYTES)),
].map((hex) => Buffer.from(hex, 'hex').subarray(0, MAX_MESSAGE_BYTES));

describe.each(Object.entries(READERS))('a %s', (_, { read, sample, meaning, isSane }) => {
  const isReadOrRefused = (body) => {
    const error = thrownBy(() => read(reply(body)));
    if (error === undefined) return isSane(read(reply(body)));
    return error instanceof StorageError && error.fault === 'transient';
  };

  test('is read', () => {
    expect(read(reply(encode(sample)))).toEqual(meaning);
  });

  test('that is damaged gives a sane answer or a typed error', () => {
    fc.assert(fc.property(damaged(encode(sample)), isReadOrRefused), { seed: 1, numRuns: 1000 });
  });

  test('of any other shape gives a sane answer or a typed error', () => {
    const key = fc.constantFrom('required', 'begin', 'end', 'allocated', 'already-have');
    const bodies = fc.anything({ key, maxDepth: 3, withBigInt: false }).map((any) => encode(any));
    fc.assert(fc.property(bodies, isReadOrRefused), { seed: 2, numRuns: 300 });
  });

  test('takes no memory for the lengths that it claims', () => {
    const before = process.memoryUsage();
    const errors = BOMBS.map((bomb) => thrownBy(() => read(reply(bomb))));
    const after = process.memoryUsage();
    for (const error of errors) expect(error).toBeInstanceOf(StorageError);
    for (const kind of ['heapUsed', 'arrayBuffers']) {
      expect(after[kind] - before[kind]).toBeLessThan(32 * 2 ** 20);
    }
  });
});

test('room beyond any real size is no limit, and less than none is none', () => {
  expect(readRoom(reply(encode(version(2n ** 64n - 1n, 2n ** 63n))))).toBeNull();
  expect(readRoom(reply(encode(version(-5, 100))))).toBe(0);
});

test('a grant of a share that was not asked for is not believed', () => {
  const body = encode({ 'already-have': set(), allocated: set(4) });
  expect(() => readGrant(reply(body), [1])).toThrow(/not asked for/);
});

test('a share is complete only if the status and the body both say so', () => {
  const [none, some] = [[], [{ begin: 9, end: 10 }]].map((required) => encode({ required }));
  expect(readFirstMissing(reply(none, 201), 10)).toBe(10);
  expect(() => readFirstMissing(reply(none, 200), 10)).toThrow(/disagree/);
  expect(() => readFirstMissing(reply(some, 201), 10)).toThrow(/disagree/);
});
