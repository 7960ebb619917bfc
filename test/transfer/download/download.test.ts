import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseCap } from '../../../src/format/cap.js';
import { extensionHash } from '../../../src/format/hashes.js';
import { downloadPlaintext } from '../../../src/transfer/download/download-plaintext.js';
import { damaged } from '../../format/damage.js';
import { makeFile, upTo } from '../../format/make-file.js';
import samples from '../../format/tahoe-samples.json';
import { clock, download, expectBytes, gridOf, timeoutMs, useSimulatedTime } from './grid.js';

const settle = useSimulatedTime();
const small = makeFile({ size: 1000, segmentSize: 300 });
const large = makeFile({ size: 2_200_001, needed: 2, total: 4, segmentSize: 4000 });
const failureOf = (promise) =>
  settle(
    promise.then(
      () => expect.unreachable(),
      (error) => error,
    ),
  );

describe('a download', () => {
  it.each(samples.files)(
    'reads stock shares, $needed-of-$total, version $version',
    async (sample) => {
      const plaintext = Buffer.from(upTo(sample.size).map((index) => index % 251));
      const file = makeFile({ ...sample, plaintext, convergence: samples.convergence });
      const shares = Object.fromEntries(
        Object.entries(sample.shares).map(([share, text]) => [share, Buffer.from(text, 'base64')]),
      );
      const grid = gridOf({ ...file, shares });
      expectBytes(await settle(download({ cap: parseCap(sample.cap) }, grid)), plaintext);
    },
  );

  it.each([
    { size: 56, needed: 1, total: 1 },
    { size: 1001, needed: 1, total: 3, segmentSize: 100 },
    { size: 1001, needed: 7, total: 7, segmentSize: 100, version: 2 },
    { size: 57, needed: 100, total: 256 },
    { size: 3000, needed: 256, total: 256, segmentSize: 2048 },
    { size: 900, needed: 3, total: 5, segmentSize: 300 },
    { size: 901, needed: 3, total: 5, segmentSize: 3 },
    { size: 2_500_001, needed: 3, total: 4, version: 2 },
  ])('restores %o from its first shares, and from its last', async (encoding) => {
    const file = makeFile(encoding);
    const all = upTo(encoding.total).map((share) => [share]);
    for (const layout of [all.slice(0, encoding.needed), all.slice(-encoding.needed)]) {
      expectBytes(await settle(download(file, gridOf(file, { layout }))), file.plaintext);
    }
  });

  it('takes two round trips and k reads for a small file', async () => {
    const grid = gridOf(small, { fault: () => ({ type: 'delay', delayMs: 50 }) });
    expectBytes(await settle(download(small, grid)), small.plaintext);
    expect(clock.now()).toBe(100);
    expect(grid.reads()).toHaveLength(3);
  });

  it('prefers the shares that need no decoding, and asks no more servers than it must', async () => {
    const grid = gridOf(large, { layout: [[3], [2], [1], [0], ...upTo(100).map(() => [])] });
    expectBytes(await settle(download(large, grid)), large.plaintext);
    const blockReads = grid.reads().filter(({ length }) => length > 20_000);
    expect(blockReads.map(({ share }) => share).sort()).toEqual([0, 0, 0, 1, 1, 1]);
    expect(grid.requests.filter(({ method }) => method === 'list')).toHaveLength(16);
  });

  it('reports progress up to the total', async () => {
    const seen = [];
    await settle(download(small, gridOf(small), { onProgress: (step) => seen.push(step) }));
    expect(seen).toEqual(
      [300, 600, 900, 1000].map((doneBytes) => ({ doneBytes, totalBytes: 1000 })),
    );
  });

  it('reads a bounded way ahead of its consumer', async () => {
    const file = makeFile({ size: 70_000, needed: 1, total: 1, segmentSize: 40 });
    const grid = gridOf(file);
    const range = { offset: 0, length: 69_999 };
    const chunks = downloadPlaintext({ cap: file.cap, ...grid, range, clock, timeoutMs });
    let decoded = 0;
    while (decoded < 160) decoded += (await settle(chunks.next())).value.length;
    await settle(new Promise((resolve) => clock.after(10_000, resolve)));
    const treeOffset = file.geometry.offsets.ciphertextTree;
    // Each run of 256 segments needs a page of hashes from each of two trees.
    const pages = grid
      .reads()
      .filter(({ offset, length }) => offset > treeOffset && length === 8192);
    expect(pages).toHaveLength(2 * 5);
    await chunks.return(undefined);
  });
});

describe('a range', () => {
  it('gives exactly its bytes, cut at the end', async () => {
    const edges = [0, 17, 299, 300, 999, 1000, 1001];
    for (const offset of edges) {
      for (const length of [...edges, undefined]) {
        const bytes = await settle(download(small, gridOf(small), { range: { offset, length } }));
        expectBytes(bytes, small.plaintext.subarray(offset, offset + (length ?? Infinity)));
      }
    }
  });

  it('reads its segments and a few pages of hashes, not the trees', async () => {
    const grid = gridOf(large);
    const range = { offset: 1_023_990, length: 20 };
    const bytes = await settle(download(large, grid, { range }));
    expectBytes(bytes, large.plaintext.subarray(1_023_990, 1_024_010));
    const readBytes = grid.reads().reduce((sum, { length }) => sum + length, 0);
    expect(readBytes).toBeLessThan(2 * 4000 + 6 * 8192 + 5000);
  });

  it.each([{ offset: -1 }, { offset: 0.5 }, { offset: 0, length: NaN }])(
    '%o is refused',
    async (range) => {
      expect((await failureOf(download(small, gridOf(small), { range }))).code).toBe(
        'INVALID_ARGUMENT',
      );
    },
  );
});

describe('damage', () => {
  const { offsets } = small.geometry;

  it.each(
    Object.entries({
      blocks: offsets.blocks + 150,
      blockTree: offsets.shareProof - 1,
      shareProof: offsets.extension - 1,
    }),
  )('to the %s of all but k shares is worked round, and of one more is reported', async (_, at) => {
    const grid = gridOf(small);
    for (const share of upTo(7)) grid.corrupt(share, at);
    expectBytes(await settle(download(small, grid)), small.plaintext);
    grid.corrupt(7, at);
    const error = await failureOf(download(small, grid));
    expect(error.code).toBe('UNRECOVERABLE');
    expect(error.message).toContain('it needs 3 good shares, and has 2');
    expect(error.message.match(/^ {2}s\d: share \d: The share is corrupt/gm)).toHaveLength(8);
  });

  it.each(
    Object.entries({
      version: 3,
      extensionOffset: 34,
      ciphertextTree: offsets.blockTree - 1,
      extension: -20,
    }),
  )('to the %s is survived while one share has it whole', async (_, at) => {
    const grid = gridOf(small, { layout: [[0], [1], [2]] });
    for (const share of [0, 1]) grid.corrupt(share, at);
    expectBytes(await settle(download(small, grid)), small.plaintext);
    grid.corrupt(2, at);
    expect((await failureOf(download(small, grid))).code).toBe('UNRECOVERABLE');
  });

  it('to a different block of every share is survived', async () => {
    const grid = gridOf(small, { layout: [[0], [1], [2], [3]] });
    for (const share of upTo(4)) grid.corrupt(share, offsets.blocks + share * 100);
    expectBytes(await settle(download(small, grid)), small.plaintext);
  });

  it('to one copy of a share is made good by another', async () => {
    const grid = gridOf(small, { layout: [[0], [1], [2], [0]] });
    grid.corrupt(0, offsets.blocks);
    expectBytes(await settle(download(small, grid)), small.plaintext);
  });

  it('includes a share under the wrong number, or of another file', async () => {
    const grid = gridOf(small, { layout: [[0], [1], [2], [3], [4]] });
    grid.replace(0, small.shares[1]);
    grid.replace(1, makeFile({ size: 1000, segmentSize: 300, convergence: 'other' }).shares[1]);
    expectBytes(await settle(download(small, grid)), small.plaintext);
  });

  it('of any kind gives the right bytes or a typed error, and no huge read', async () => {
    const property = fc.asyncProperty(
      damaged(small.shares[1]),
      fc.boolean(),
      async (bytes, spare) => {
        const grid = gridOf(small, { layout: upTo(spare ? 4 : 3).map((share) => [share]) });
        grid.replace(1, bytes);
        const result = await settle(download(small, grid).catch((error) => error));
        if (spare || !result.code) expectBytes(result, small.plaintext);
        else expect(result.code).toBe('UNRECOVERABLE');
        expect(grid.reads().every(({ length }) => length < 20_000)).toBe(true);
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 80 });
  });
});

describe('a file that was made wrongly', () => {
  const spoiling = (count) => (blocks, segment) => {
    if (segment === 2) for (const { bytes } of blocks.slice(1, 1 + count)) bytes[0] ^= 1;
  };

  it('is restored round one inconsistent share', async () => {
    const file = makeFile({ size: 1000, segmentSize: 300, tamper: spoiling(1) });
    expectBytes(await settle(download(file, gridOf(file))), file.plaintext);
  });

  it('is refused when its shares agree on other content', async () => {
    const tamper = (blocks) => blocks.forEach(({ bytes }) => (bytes[0] ^= 1));
    const file = makeFile({ size: 1000, segmentSize: 300, tamper });
    const error = await failureOf(download(file, gridOf(file)));
    expect(error.code).toBe('UNRECOVERABLE');
    expect(error.message).toContain('contradict each other');
  });

  it('is refused when it claims a segment too large to hold', async () => {
    const hashes = `crypttext_root_hash:32:${'x'.repeat(32)},share_root_hash:32:${'x'.repeat(32)},`;
    const extension = Buffer.from(`${hashes}segment_size:13:3000000000000,`);
    const start = small.shares[0].subarray(0, small.geometry.offsets.extension);
    const grid = gridOf(small, { layout: [[0]] });
    grid.replace(0, Buffer.concat([start, Buffer.of(0, 0, 0, extension.length), extension]));
    const cap = { ...small.cap, extensionHash: extensionHash(extension) };
    expect((await failureOf(download({ cap }, grid))).code).toBe('UNSUPPORTED');
  });

  it('is told from a cap whose size was cut off', async () => {
    const cap = { ...small.cap, size: 100 };
    expect((await failureOf(download({ cap }, gridOf(small)))).code).toBe('INVALID_CAP');
  });
});
