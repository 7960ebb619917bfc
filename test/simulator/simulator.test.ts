import { afterEach, expect, test, vi } from 'vitest';
import * as dueRequests from '../../src/machine/due-requests.js';
import * as performing from '../../src/orchestrator/call-server.js';
import { Recorder } from '../../src/orchestrator/recorder.js';
import { simulate } from './simulate.js';

const QUICK_SEEDS = 100;
const { callServer: callServer } = performing;
const { dueAborts } = dueRequests;
const { record } = Recorder.prototype;

afterEach(() => vi.restoreAllMocks());

async function simulateQuickSeeds() {
  const states = new Set();
  for (let seed = 0; seed < QUICK_SEEDS; seed++) states.add((await simulate(seed)).status.state);
  return states;
}

test('the quick seeds keep every promise', async () => {
  expect(await simulateQuickSeeds()).toEqual(new Set(['succeed', 'fail', 'cancel']));
});

test.each([
  [27_786, 'a forgotten share vanishes between its refusal and its probe'],
  [41_799, 'a slot is wanted again while its release is failing'],
])('seed %i succeeds: %s', async (seed) =>
  expect((await simulate(seed)).status.state).toBe('succeed'),
);

test('a seed gives the same run each time', async () => {
  const [first, second] = [await simulate(11), await simulate(11)];
  expect(second.events).toEqual(first.events);
});

/** Makes the orchestrator misread one kind of answer. */
function misread(change) {
  vi.spyOn(performing, 'callServer').mockImplementation(async (...args) => {
    const outcome = await callServer(...args);
    return { ...outcome, reply: { ...outcome.reply, ...change(outcome.reply) } };
  });
}

test.each([
  [
    'a write to a lost share is taken for its completion',
    () => misread(({ outcome }) => outcome === 'gone' && { outcome: 'complete' }),
    /false success/,
  ],
  [
    "one's own partial share is taken for a full server",
    () => misread(({ found }) => found === 'ours' && { found: 'none', offset: 0 }),
    /well servers were enough|is below|left reserved/,
  ],
  [
    'a server whose allocation failed is not asked to release it',
    () =>
      vi.spyOn(dueRequests, 'dueAborts').mockImplementation((context, servers) =>
        dueAborts(
          context,
          servers.filter(({ closure }) => closure === null),
        ),
      ),
    /left reserved/,
  ],
  [
    'an event holds what the journal cannot store',
    () =>
      vi.spyOn(Recorder.prototype, 'record').mockImplementation(function (fact, secrets) {
        const lossy = fact.op === 'append' && {
          toJSON() {
            return { ...fact, time: this.time, latencyMs: 99 };
          },
        };
        record.call(this, { ...fact, ...lossy }, secrets);
      }),
    /folded state differs/,
  ],
])('a planted fault is caught: %s', async (_, plant, complaint) => {
  plant();
  await expect(simulateQuickSeeds()).rejects.toThrow(complaint);
});
