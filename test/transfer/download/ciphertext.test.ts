import { describe, expect, it } from 'vitest';
import { openCiphertext } from '../../../src/transfer/download/open-ciphertext.js';
import { makeFile } from '../../format/make-file.js';
import { clock, expectBytes, gridOf, timeoutMs, useSimulatedTime } from './grid.js';

const settle = useSimulatedTime();
const RUN_BYTES = 256 * 600;
/** Fifteen runs of segments. */
const file = makeFile({ size: 2_200_001, needed: 2, total: 3, segmentSize: 600 });
const blockReads = (grid) =>
  grid.reads().filter(({ offset }) => offset > 0 && offset < file.geometry.offsets.unused);

function open({ servers }, options = {}) {
  return settle(
    openCiphertext({ servers, verifyCap: file.verifyCap, clock, timeoutMs, ...options }),
  );
}

async function expectRead(source, position, length) {
  const into = new Uint8Array(length);
  for (let filled = 0; filled < length;) {
    const count = await source.read(into.subarray(filled), position + filled);
    expect(count).toBeGreaterThan(0);
    filled += count;
  }
  expectBytes(into, file.ciphertext.subarray(position, position + length));
}

describe('a ciphertext source', () => {
  it('reads at any position', async () => {
    const { geometry, source } = await open(gridOf(file, { layout: [[1], [2]] }));
    expect(geometry).toEqual(file.geometry);
    for (const position of [2_199_001, 0, 599, RUN_BYTES - 1, 1_000_000]) {
      await settle(expectRead(source, position, 1000));
    }
    expect(await settle(source.read(new Uint8Array(9), source.size - 1))).toBe(1);
    expect(await source.read(new Uint8Array(9), source.size)).toBe(0);
    await source.close();
  });

  it('serves three positions at once, and fetches no run twice', async () => {
    const grid = gridOf(file);
    const { source } = await open(grid);
    for (let position = 0; position < 3 * RUN_BYTES; position += RUN_BYTES / 2) {
      const reads = [0, 5, 10].map((run) =>
        expectRead(source, run * RUN_BYTES + position, RUN_BYTES / 2),
      );
      await settle(Promise.all(reads));
    }
    const fetched = blockReads(grid).map(({ share, offset }) => `${share} ${offset}`);
    expect(fetched).toHaveLength(new Set(fetched).size);
    await source.close();
  });

  it('reads a bounded way ahead, and forgets what is far behind', async () => {
    const grid = gridOf(file);
    const { source } = await open(grid);
    await settle(expectRead(source, 0, 1));
    await settle(new Promise((resolve) => clock.after(10_000, resolve)));
    expect(blockReads(grid)).toHaveLength(2 * 3);
    await settle(expectRead(source, 0, source.size));
    expect(blockReads(grid)).toHaveLength(2 * 15);
    await settle(expectRead(source, 0, 1));
    expect(blockReads(grid).length).toBeGreaterThan(2 * 15);
    await source.close();
  });

  it('leaves alone the copies that it is told to avoid', async () => {
    const grid = gridOf(file);
    const { source } = await open(grid, { avoid: [{ server: 's0', share: 0 }] });
    await settle(expectRead(source, 0, 1000));
    expect(new Set(grid.reads().map(({ share }) => share))).toEqual(new Set([1, 2]));
    await source.close();
  });

  it('can repeat a read that failed', async () => {
    let fault;
    const { source } = await open(gridOf(file, { fault: () => fault }));
    fault = { type: 'fail', fault: 'permanent' };
    const failed = settle(expectRead(source, 5 * RUN_BYTES, 10));
    await expect(failed).rejects.toMatchObject({ code: 'UNRECOVERABLE' });
    fault = undefined;
    await settle(expectRead(source, 5 * RUN_BYTES, 10));
    await source.close();
  });

  it('fails its reads and asks nothing more once closed', async () => {
    const fault = (_, { length }) => (length > 50_000 ? { type: 'hang' } : undefined);
    const grid = gridOf(file, { fault });
    const { source } = await open(grid);
    clock.after(100, () => source.close());
    await expect(settle(expectRead(source, 0, 10))).rejects.toMatchObject({ code: 'CLOSED' });
    const asked = grid.requests.length;
    await expect(expectRead(source, 0, 10)).rejects.toMatchObject({ code: 'CLOSED' });
    expect(grid.requests).toHaveLength(asked);
  });

  it('does not open without a share', async () => {
    await expect(open(gridOf(file, { layout: [[]] }))).rejects.toMatchObject({
      code: 'UNRECOVERABLE',
    });
  });
});
