import { expect, test } from 'vitest';
import { newCall, ShareFixture } from '../../src/testing/conformance/share-fixture.js';
import { faultPreset, MemoryServer, withFaults } from '../../src/testing/index.js';
import { VirtualClock } from '../support/virtual-clock.js';

/** Share 0 is allocated, and every request of `faulty` suffers the fault. */
async function setUp(fault) {
  const clock = new VirtualClock(1, 0);
  const server = new MemoryServer({ identity: 'a', clock });
  const direct = new ShareFixture(server, 'small');
  await direct.allocate(0);
  const faulty = direct.onConnection(withFaults(server, () => fault, clock));
  const caller = new AbortController();
  const append = () => watch(faulty.append(0, 0, {}, { signal: caller.signal }));
  return { clock, server, direct, faulty, caller, append };
}

function watch(promise) {
  const seen = { state: 'pending' };
  promise.then(
    (value) => (seen.state = value),
    (error) => (seen.state = error.fault),
  );
  return seen;
}

test.each(['transient', 'full', 'permanent'])('a %s failure reaches no server', async (fault) => {
  const { server, faulty } = await setUp({ type: 'fail', fault });
  await faulty.assertFails(faulty.append(0, 0), fault);
  expect(server.bytesReceived).toBe(0);
});

test.each([{ type: 'hang' }, { type: 'delay', delayMs: 2000 }])(
  'an abandoned $type reaches no server and leaves no timer',
  async (fault) => {
    const { clock, server, caller, append } = await setUp(fault);
    const write = append();
    await clock.pass(1000);
    expect(write.state).toBe('pending');
    caller.abort();
    await clock.pass(0);
    expect(write.state).toBe('transient');
    expect(server.bytesReceived).toBe(0);
    expect(clock.pendingTimers).toBe(0);
  },
);

test('a delayed request is answered on time', async () => {
  const { clock, append } = await setUp({ type: 'delay', delayMs: 2000 });
  const write = append();
  await clock.pass(2000);
  expect(write.state).toBe('complete');
});

test('writes and reads trickle, and show that they are alive', async () => {
  const fault = { type: 'trickle', sliceBytes: 1000, intervalMs: 10 };
  const { clock, server, faulty, append } = await setUp(fault);
  const write = append();
  await clock.pass(39);
  expect(write.state).toBe('pending');
  expect(server.bytesReceived).toBe(3000);
  await clock.pass(1);
  expect(write.state).toBe('complete');

  const signs = [];
  const call = { ...newCall(), onProgress: () => signs.push(clock.now()) };
  const read = watch(faulty.server.read(faulty.share(0), { offset: 0, length: 2500 }, call));
  await clock.pass(30);
  expect(signs).toEqual([50, 60, 70]);
  expect(read.state.bytes).toHaveLength(2500);
});

test.each([
  [false, 'transient'],
  [true, 'pending'],
])('a lost reply (hang: %s) hides a finished share', async (hang, state) => {
  const { clock, direct, append } = await setUp({ type: 'lose-reply', hang });
  const write = append();
  await clock.pass(1000);
  expect(write.state).toBe(state);
  await direct.assertStored(0);
});

test.each([
  [false, 'transient'],
  [true, 'complete'],
])('a late write lands after it was abandoned (answerAnyway: %s)', async (answerAnyway, state) => {
  const { clock, direct, caller, append } = await setUp({
    type: 'late',
    delayMs: 50,
    answerAnyway,
  });
  const write = append();
  await clock.pass(49);
  caller.abort();
  expect(await direct.list()).toEqual([]);
  await clock.pass(1);
  expect(write.state).toBe(state);
  await direct.assertStored(0);
});

test('a request that is carried out twice gets the second answer', async () => {
  const { direct, faulty } = await setUp({ type: 'twice' });
  expect(await faulty.allocate(1)).toEqual({ alreadyHave: [], allocated: [] });
  expect((await direct.probe(1)).found).toBe('ours');
  expect(await faulty.append(0, 0)).toBe('gone');
  await direct.assertStored(0);
});

test('a stray copy of an allocation arrives after its abort', async () => {
  const { clock, direct, faulty } = await setUp({ type: 'twice', delayMs: 50 });
  expect((await faulty.allocate(1)).allocated).toEqual([1]);
  await direct.abort(1);
  await clock.pass(50);
  expect((await direct.probe(1)).found).toBe('ours');
});

test.each([
  ['writable', [null, [9], [1], [2], 'complete']],
  ['readonly', [0, [9], [], [], 'gone']],
  ['full', [null, [9], [], [], 'gone']],
  ['broken', Array(5).fill('transient')],
  ['hung', Array(5).fill('pending')],
  ['allocate-always-fails', [null, [9], 'transient', 'transient', 'gone']],
  ['allocate-fails-after-first', [null, [9], [1], 'transient', 'complete']],
  ['allocate-hangs', [null, [9], 'pending', 'pending', 'gone']],
  ['write-fails', [null, [9], [1], [2], 'transient']],
])('the preset %s', async (mode, expected) => {
  const { clock, server, direct } = await setUp(undefined);
  await direct.store(9);
  const fixture = direct.onConnection(withFaults(server, faultPreset(mode), clock));
  const answers = [
    fixture.server.describe(newCall()).then(({ roomBytes }) => roomBytes),
    fixture.list(),
    ...[1, 2].map((share) => fixture.allocate(share).then(({ allocated }) => allocated)),
    fixture.append(1, 0),
  ].map(watch);
  await clock.pass(0);
  expect(answers.map(({ state }) => state)).toEqual(expected);
});
