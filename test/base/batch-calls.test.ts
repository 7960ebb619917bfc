import { setImmediate as flushPromises } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { batchCalls } from '../../src/base/batch-calls.js';

/** A batched function that puts texts in upper case. The test finishes or fails each batch. */
function batched(limits = {}) {
  const batches = [];
  const run = (items) =>
    new Promise((resolve, fail) => {
      const finish = () => resolve(items.map((item) => item.toUpperCase()));
      batches.push({ items, finish, fail });
    });
  const call = batchCalls(run, {
    maxItems: 100,
    maxBytes: 100,
    concurrency: 1,
    bytesOf: (item) => item.length,
    ...limits,
  });
  return { call, batches };
}

test.each([
  ['no limit', {}, [['a'], ['bbb', 'c', 'd']]],
  ['a limit on items', { maxItems: 2 }, [['a'], ['bbb', 'c'], ['d']]],
  ['a limit on bytes', { maxBytes: 2 }, [['a'], ['bbb'], ['c', 'd']]],
])('calls that arrive during a batch make up the next, with %s', async (_, limits, expected) => {
  const { call, batches } = batched(limits);
  const results = Promise.all(['a', 'bbb', 'c', 'd'].map(call));

  for (const batch of batches) {
    batch.finish();
    await flushPromises();
  }

  expect(batches.map(({ items }) => items)).toEqual(expected);
  expect(await results).toEqual(['A', 'BBB', 'C', 'D']);
});

test('calls settle in order, though a later batch finishes first', async () => {
  const { call, batches } = batched({ concurrency: 2 });
  const settled = [];
  for (const item of ['a', 'b']) void call(item).then((result) => settled.push(result));

  batches[1].finish();
  await flushPromises();
  expect(settled).toEqual([]);

  batches[0].finish();
  await flushPromises();
  expect(settled).toEqual(['A', 'B']);
});

test('a batch that fails rejects its own calls, and no others', async () => {
  const { call, batches } = batched();
  const failing = call('a');
  const next = call('b');

  batches[0].fail(new Error('broken'));
  await expect(failing).rejects.toThrow('broken');
  batches[1].finish();

  expect(await next).toBe('B');
});
