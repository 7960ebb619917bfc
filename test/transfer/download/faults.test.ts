import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { makeFile, upTo } from '../../format/make-file.js';
import { clock, download, expectBytes, gridOf, timeoutMs, useSimulatedTime } from './grid.js';

const settle = useSimulatedTime();
const small = makeFile({ size: 1000, segmentSize: 300 });
/** Five runs of segments. */
const large = makeFile({ size: 2_200_001, needed: 2, total: 4, segmentSize: 2000 });

const hang = { type: 'hang' };
const transient = { type: 'fail', fault: 'transient' };
const isBlockRead = ({ method, length }) => method === 'read' && length > 50_000;
const blockReaders = (grid) => grid.requests.filter(isBlockRead).map(({ server }) => server);

async function expectRestored(file, options) {
  const grid = gridOf(file, options);
  expectBytes(await settle(download(file, grid)), file.plaintext);
  return grid;
}

describe('without waiting for a deadline, a download passes', () => {
  it('servers that never list', async () => {
    await expectRestored(small, { fault: (server) => (server < 7 ? hang : undefined) });
    expect(clock.now()).toBe(0);
  });

  it('waves of hung servers, to shares far down the order', async () => {
    const layout = [...upTo(50).map(() => []), [4, 5, 6]];
    await expectRestored(small, { layout, fault: (server) => (server < 50 ? hang : undefined) });
    expect(clock.now()).toBeLessThan(timeoutMs / 10);
  });

  it('servers that list and then hang', async () => {
    const fault = (server, { method }) => (server < 7 && method === 'read' ? hang : undefined);
    await expectRestored(small, { fault });
    expect(clock.now()).toBeLessThan(timeoutMs / 10);
  });

  it.each([hang, { type: 'trickle', sliceBytes: 10, intervalMs: 100 }])(
    'a server whose blocks $type, and then avoids it',
    async (slow) => {
      const fault = (server, request) => (server === 0 && isBlockRead(request) ? slow : undefined);
      const grid = await expectRestored(large, { fault });
      expect(clock.now()).toBeLessThan(timeoutMs / 10);
      expect(blockReaders(grid).filter((server) => server === 0)).toHaveLength(1);
    },
  );

  it('a first choice of servers that all trickle', async () => {
    const slow = { type: 'trickle', sliceBytes: 1, intervalMs: 100 };
    await expectRestored(small, {
      fault: (server, { method }) => (server < 4 && method === 'read' ? slow : undefined),
    });
    expect(clock.now()).toBeLessThan(timeoutMs / 10);
  });
});

describe('a download', () => {
  it('stays with its servers when all are slow, however long a live read takes', async () => {
    const slow = { type: 'trickle', sliceBytes: 1000, intervalMs: 500 };
    const grid = await expectRestored(large, {
      fault: (_, request) => (isBlockRead(request) ? slow : undefined),
    });
    expect(clock.now()).toBeGreaterThan(2 * timeoutMs);
    expect(blockReaders(grid).slice(4)).toEqual([0, 1, 0, 1, 0, 1, 0, 1]);
  });

  it('goes back to a slow server when the others die', async () => {
    const fault = (server, request) => {
      if (!isBlockRead(request)) return undefined;
      if (server === 0) return { type: 'delay', delayMs: 5000 };
      return server > 1 && request.offset > 100 ? { type: 'fail', fault: 'permanent' } : undefined;
    };
    await expectRestored(large, { fault });
  });

  it.each([transient, hang])('retries after a $type when there is no other way', async (once) => {
    const seen = new Set();
    const fault = (server, { method, offset }) => {
      const request = `${server} ${method} ${offset}`;
      if (seen.has(request) || (method === 'read' && offset > 0)) return undefined;
      seen.add(request);
      return once;
    };
    await expectRestored(small, { layout: [[0], [1], [2]], fault });
  });

  it('fails with a line for each server', async () => {
    const faults = [undefined, hang, transient, { type: 'fail', fault: 'permanent' }];
    const grid = gridOf(small, {
      layout: [[0, 9], [1], [2], [3], [], [5]],
      fault: (server, { method }) => (server === 5 && method === 'read' ? hang : faults[server]),
    });
    const error = await settle(download(small, grid).catch((thrown) => thrown));
    expect(error.code).toBe('UNRECOVERABLE');
    expect(error.message.split('\n  ')).toEqual([
      expect.stringContaining('it needs 3 good shares, and has 2.'),
      's0: share 0: found; share 9: found',
      's1: no progress for 60 s',
      's2: The server failed on purpose (transient)',
      's3: The server failed on purpose (permanent)',
      's4: has no shares',
      's5: share 5: no progress for 60 s',
    ]);
    const lists = (index) => grid.requests.filter(({ server }) => server === index).length;
    expect([1, 2, 3].map(lists)).toEqual([2, 3, 1]);
  });

  it('fails on an empty grid', async () => {
    await expect(settle(download(small, { servers: [] }))).rejects.toThrow('no shares were found');
  });

  it.each(['list', 'read'])('stops when aborted during a %s', async (hung) => {
    const controller = new AbortController();
    const grid = gridOf(small, { fault: (_, { method }) => (method === hung ? hang : undefined) });
    clock.after(1500, () => controller.abort());
    const result = settle(download(small, grid, { signal: controller.signal }));
    await expect(result).rejects.toMatchObject({ code: 'ABORTED' });
    expect(clock.now()).toBe(1500);
  });

  it('asks nothing when aborted beforehand', async () => {
    const grid = gridOf(small);
    const result = settle(download(small, grid, { signal: AbortSignal.abort() }));
    await expect(result).rejects.toMatchObject({ code: 'ABORTED' });
    expect(grid.requests).toEqual([]);
  });

  it('succeeds exactly when k distinct shares can be had, whatever the other servers do', async () => {
    const file = makeFile({ size: 700, needed: 3, total: 6, segmentSize: 300 });
    const working = [
      undefined,
      { type: 'delay', delayMs: 7000 },
      { type: 'trickle', sliceBytes: 2000, intervalMs: 900 },
      { type: 'late', delayMs: 2000, answerAnyway: true },
    ];
    const server = fc.record({
      shares: fc.uniqueArray(fc.nat(5), { maxLength: 2 }),
      fault: fc.constantFrom(...working, hang, transient, { type: 'lose-reply' }),
      lists: fc.boolean(),
    });
    const property = fc.asyncProperty(
      fc.array(server, { maxLength: 8, size: 'max' }),
      async (servers) => {
        const grid = gridOf(file, {
          layout: servers.map(({ shares }) => shares),
          fault: (index, { method }) =>
            method === 'list' && servers[index].lists ? undefined : servers[index].fault,
        });
        const result = await settle(download(file, grid).catch((error) => error));
        const usable = servers.filter(({ fault }) => working.includes(fault));
        if (new Set(usable.flatMap(({ shares }) => shares)).size >= 3) {
          expectBytes(result, file.plaintext);
        } else expect(result.code).toBe('UNRECOVERABLE');
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 60 });
    // Late requests are carried out even when abandoned.
    await settle(new Promise((resolve) => clock.after(2000, resolve)));
  });
});
