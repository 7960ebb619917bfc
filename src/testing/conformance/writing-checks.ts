import assert from 'node:assert/strict';
import { CancelScope } from '../../base/cancel-scope.js';
import { systemClock } from '../../base/clock.js';
import type { Checks } from './conformance-case.js';
import { reusedChunks, ShareFixture } from './share-fixture.js';

const ABORT_TIMEOUT_MS = 10_000;

/** Checks of appending, for shares of one write or of three. */
export const writingChecks = (size: 'small' | 'large'): Checks => ({
  [`shows a ${size} share with its last byte, and no sooner`]: async (server) => {
    const fixture = new ShareFixture(server, size);
    const grant = await fixture.allocate(4);
    assert.deepEqual([grant.alreadyHave, grant.allocated], [[], [4]]);
    for (const step of fixture.writes.keys()) {
      assert.deepEqual(await fixture.list(), []);
      const last = step === fixture.writes.length - 1;
      assert.equal(await fixture.append(4, step), last ? 'complete' : 'partial');
    }
    await fixture.assertStored(4);
    assert.deepEqual(await fixture.probe(4), { found: 'none', offset: 0 });
  },

  [`takes several ${size} shares at once`]: async (server) => {
    const fixture = new ShareFixture(server, size);
    assert.deepEqual((await fixture.allocate(0, 1, 2)).allocated.toSorted(), [0, 1, 2]);
    for (const step of fixture.writes.keys()) {
      await Promise.all([0, 1, 2].map((share) => fixture.append(share, step)));
    }
    for (const share of [0, 1, 2]) await fixture.assertStored(share);
  },

  [`is unharmed by repeated writes of a ${size} share`]: async (server) => {
    const fixture = new ShareFixture(server, size);
    await fixture.store(0);
    for (const step of [...fixture.writes.keys()].reverse()) {
      const outcome = await fixture.append(0, step);
      assert.ok(outcome !== 'partial', 'a complete share became partial');
    }
    await fixture.assertStored(0);
  },

  [`asks the pace for every byte of a ${size} share`]: async (server) => {
    const fixture = new ShareFixture(server, size);
    await fixture.allocate(0);
    let grantedBytes = 0;
    const pace = (wanted: number): Promise<number> => {
      const granted = Math.ceil(wanted * 0.9);
      grantedBytes += granted;
      return Promise.resolve(granted);
    };
    for (const step of fixture.writes.keys()) await fixture.append(0, step, { pace });
    assert.ok(grantedBytes >= fixture.shareBytes, 'bytes were sent that the pace did not allow');
    await fixture.assertStored(0);
  },

  [`passes on the error of a ${size} share's body, and can go on`]: async (server) => {
    const { fixture, last, half } = await beforeLastWrite(new ShareFixture(server, size));
    const failure = new Error('The source failed.');
    async function* body(): AsyncGenerator<Uint8Array> {
      yield* reusedChunks(half);
      throw failure;
    }
    await assert.rejects(fixture.append(0, last, { body: body() }), (error) => error === failure);
    assert.deepEqual(await fixture.list(), []);
    await fixture.finish(0);
  },

  [`never completes a ${size} share from a short body`]: async (server) => {
    const { fixture, last, half } = await beforeLastWrite(new ShareFixture(server, size));
    await assert.rejects(fixture.append(0, last, { body: reusedChunks(half) }));
    assert.deepEqual(await fixture.list(), []);
    await fixture.finish(0);
  },

  [`gives up a stalled write of a ${size} share when told to`]: async (server) => {
    const { fixture, last, half } = await beforeLastWrite(new ShareFixture(server, size));
    const caller = new AbortController();
    async function* body(): AsyncGenerator<Uint8Array> {
      yield* reusedChunks(half);
      caller.abort();
      await new Promise(() => undefined);
    }
    const write = fixture.append(0, last, { body: body() }, { signal: caller.signal });
    await withTimeout(assert.rejects(write));
    assert.deepEqual(await fixture.list(), []);
    await withTimeout(fixture.finish(0));
  },
});

async function beforeLastWrite(
  fixture: ShareFixture,
): Promise<{ fixture: ShareFixture; last: number; half: Uint8Array }> {
  const last = fixture.writes.length - 1;
  await fixture.begin(0, last);
  const { offset, length } = fixture.range(last);
  return {
    fixture,
    last,
    half: fixture.content(0).subarray(offset, offset + Math.floor(length / 2)),
  };
}

async function withTimeout(work: Promise<void>): Promise<void> {
  const scope = new CancelScope();
  const cancelTimer = systemClock.after(ABORT_TIMEOUT_MS, () =>
    scope.cancel(new Error('An abandoned write is in the way.')),
  );
  await scope.race(work).finally(cancelTimer);
}
