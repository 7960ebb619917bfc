import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { simulate } from './simulate.js';

test.each([
  ['upload', 50],
  ['batch', 15],
  ['tree', 15],
  ['packed', 15],
])('the first seeds of the kind "%s" pass, and reach every ending', async (kind, count) => {
  const endings = new Set();
  for (let seed = 0; seed < count; seed++) {
    for (const state of (await simulate(seed, kind)).states.values()) endings.add(state);
  }
  expect(endings).toEqual(new Set(['succeed', 'fail', 'cancel']));
});

test.each([
  [27_786, 'upload', 'a forgotten share vanishes between its refusal and its probe'],
  [41_799, 'upload', 'a slot is wanted again while its release is failing'],
  [10_703, 'tree', 'an edited file meets an outage before any unchanged one is reached'],
  [27_719, 'tree', 'an upload that crashed while it waited meets an outage a day later'],
  [44_408, 'batch', 'a write to a share that is gone is no progress'],
])('seed %i (%s) ends in success: %s', async (seed, kind) =>
  expect([...(await simulate(seed, kind)).states.values()].at(-1)).toBe('succeed'),
);

test('a finished simulation is not kept in memory', async () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  const references = [];
  // Among these are crashes at a commit, which leave their processes waiting for ever.
  for (let seed = 0; seed < 18; seed++) {
    references.push(new WeakRef((await simulate(seed)).fixture));
  }
  await setImmediate();
  collectGarbage();
  // The last one may still be on the stack.
  expect(references.slice(0, -1).filter((reference) => reference.deref())).toHaveLength(0);
});

test.each(['upload', 'batch', 'tree'])(
  'a seed of the kind "%s" always runs alike',
  async (kind) => {
    // A label names the scratch folder.
    const eventsOf = ({ commits }) =>
      commits.flatMap(({ events }) => events.map(({ event }) => ({ ...event, label: null })));
    const first = eventsOf(await simulate(11, kind));
    await simulate(12, kind);
    expect(first.length).toBeGreaterThan(10);
    expect(eventsOf(await simulate(11, kind))).toEqual(first);
  },
);
