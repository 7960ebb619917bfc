import { expect, test, vi } from 'vitest';
import { StorageError } from '../../src/storage/storage-error.js';
import { newCall } from '../../src/testing/conformance/share-fixture.js';
import {
  conformanceCases,
  MemoryServer,
  tahoeTrapCases,
  withFaults,
} from '../../src/testing/index.js';

async function* reshaped(body, reshape) {
  const chunks = [];
  for await (const chunk of body) chunks.push(reshape(chunk));
  yield* chunks;
}

/** A defect, the case that must catch it, and the methods that have it. */
const DEFECTS = [
  [
    'lists partial shares',
    /no sooner/,
    (real) => ({
      list: async (index) => ({
        shares: [...real.sharesOf(index), ...real.reservations().map(({ share }) => share)],
      }),
    }),
  ],
  [
    'sorts shares as text',
    /ascending/,
    (real) => ({
      list: async (index) => ({ shares: real.sharesOf(index).sort() }),
    }),
  ],
  ...Object.entries({
    'lists lengths that include a header': (lengths) => lengths.map((length) => length + 12),
    'lists lengths that are a byte short': (lengths) => lengths.map((length) => length - 1),
    'lists lengths in another order': (lengths) => lengths.reverse(),
    'lists too few lengths': (lengths) => lengths.slice(0, 1),
  }).map(([defect, distort]) => [
    defect,
    /lists lengths/,
    (real) => ({
      async list(storageIndex) {
        const shares = real.sharesOf(storageIndex);
        const lengths = shares.map((share) => real.bytesOf({ storageIndex, share }).length);
        return { shares, lengths: distort(lengths) };
      },
    }),
  ]),
  [
    'resets progress on allocation',
    /repeated allocation/,
    (real) => ({
      allocate: (...args) => (real.restart(), real.allocate(...args)),
    }),
  ],
  [
    'overstates progress',
    /how far/,
    (real) => ({
      probe: async (share, call) => ({
        ...(await real.probe(share, call)),
        offset: share.shareBytes - 1,
      }),
    }),
  ],
  ['loses partial shares on close', /how far/, (real) => ({ close: async () => real.restart() })],
  [
    'aborts complete shares',
    /never aborts/,
    (real) => ({
      abort: (share, call) => (real.delete(share), real.abort(share, call)),
    }),
  ],
  ['only pretends to abort', /gives back/, () => ({ abort: async () => ({ released: true }) })],
  [
    "aborts others' shares",
    /other secrets/,
    (real) => ({
      abort: async () => (real.restart(), { released: false }),
    }),
  ],
  [
    'keeps lent chunks',
    /large share with its last byte/,
    (real) => ({
      append: (share, write, call) =>
        real.append(share, { ...write, body: reshaped(write.body, (chunk) => chunk) }, call),
    }),
  ],
  [
    'ignores the pace',
    /pace/,
    (real) => ({
      append: (share, write, call) =>
        real.append(share, { ...write, pace: async (wanted) => wanted }, call),
    }),
  ],
  [
    "wraps the body's error",
    /passes on/,
    (real) => ({
      append: (...args) =>
        real
          .append(...args)
          .catch((cause) => Promise.reject(new StorageError('transient', 'No.', { cause }))),
    }),
  ],
  [
    'publishes holes',
    /hole/,
    (real) => ({
      async append(share, write, call) {
        if (write.offset + write.length < share.shareBytes) return real.append(share, write, call);
        real.plant(share, new Uint8Array(share.shareBytes));
        return { outcome: 'complete' };
      },
    }),
  ],
  [
    'ignores a signal',
    /abandoned already/,
    (real) => ({ list: (index) => real.list(index, newCall()) }),
  ],
  [
    'pads reads',
    /cut at the end/,
    (real) => ({
      read: async (share, range, call) => ({
        bytes: Buffer.concat([(await real.read(share, range, call)).bytes], range.length),
      }),
    }),
  ],
  [
    'calls a missing share transient',
    /fails for good/,
    () => ({
      read: () => Promise.reject(new StorageError('transient', 'Missing.')),
    }),
  ],
  [
    'leaks a secret',
    /fails for good/,
    () => ({
      read: ({ secrets }) =>
        Promise.reject(new StorageError('permanent', secrets.upload.toString('base64'))),
    }),
  ],
  ['renews what it lacks', /renews/, () => ({ renew: async () => ({ held: true }) })],
  ['misreports a discard', /discarded/, () => ({ discard: async () => ({ removed: true }) })],
  [
    'allocates idempotently, unlike Tahoe',
    /repeated allocation with two/,
    (real) => ({
      allocate: async (request, call) => ({
        ...(await real.allocate(request, call)),
        allocated: request.shares,
      }),
    }),
  ],
];

function caseOf(name, defect) {
  const real = new MemoryServer({ identity: 'a' });
  const connect = () => ({ ...withFaults(real, () => undefined), ...defect(real) });
  const capabilities = {
    discardRemoves: false,
    seesForeignPartials: true,
    reservesSmallShares: true,
  };
  return [...conformanceCases({ connect, ...capabilities }), ...tahoeTrapCases({ connect })].find(
    (each) => name.test(each.name),
  );
}

test.each(DEFECTS)('the suite catches a server that %s', async (_, name, defect) => {
  await caseOf(name, () => ({})).run();
  await expect(caseOf(name, defect).run()).rejects.toMatchObject({ name: 'AssertionError' });
});

test('the suite catches a write that never gives up', async ({ onTestFinished }) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const deaf = (real) => ({ append: (share, write) => real.append(share, write, newCall()) });
  const caught = expect(caseOf(/stalled/, deaf).run()).rejects.toThrow(/abandoned write/);
  await vi.advanceTimersByTimeAsync(20_000);
  await caught;
});
