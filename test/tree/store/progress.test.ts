import { expect, test } from 'vitest';
import { putTree } from '../../../src/tree/index.js';
import { RealTimeFixture } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';

const LARGE_BYTES = 5 * 2 ** 20;

test.each([false, true])(
  'progress has a total, and moves inside a large file (pack: %s)',
  async (pack) => {
    const fixture = new RealTimeFixture({ fixedWriteBytes: 2 ** 19 });
    fixture.write('in/large', content(LARGE_BYTES));
    fixture.write('in/deep/small', content(100));
    fixture.write('in/left-out.tmp', content(5000));
    const reports = [];
    const onProgress = (progress) => reports.push(progress);

    await putTree(await fixture.open(), fixture.at('in'), {
      pack,
      exclude: ['*.tmp'],
      withTotal: true,
      onProgress,
    });

    const totalBytes = LARGE_BYTES + 100;
    expect(reports.at(-1)).toMatchObject({ totalFiles: 2, totalBytes, doneBytes: totalBytes });
    const done = reports.map(({ doneBytes }) => doneBytes);
    expect(done).toEqual(done.toSorted((left, right) => left - right));
    const inside = done.filter((bytes) => bytes > LARGE_BYTES / 4 && bytes < LARGE_BYTES);
    expect(new Set(inside).size).toBeGreaterThanOrEqual(3);
  },
);

test('progress names the servers that a run waits for, until it goes on', async () => {
  const fixture = new RealTimeFixture();
  fixture.write('in/letter', content(5000));
  const waybill = await fixture.open();
  const waits = [];
  fixture.fault = ({ method }, id) =>
    id === 'b' && method === 'allocate' && waits.length === 0
      ? { type: 'delay', delayMs: 4000 }
      : undefined;

  await putTree(waybill, fixture.at('in'), {
    onProgress({ waitingFor }) {
      if (waitingFor.length > 0 || waits.length > 0) waits.push(waitingFor);
    },
  });

  expect(waits[0]).toEqual(['b']);
  expect(waits.at(-1)).toEqual([]);
});
