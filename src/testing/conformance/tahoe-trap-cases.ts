import assert from 'node:assert/strict';
import {
  casesOf,
  type Checks,
  type ConformanceCase,
  type Connect,
  withConnection,
} from './conformance-case.js';
import { reusedChunks, newCall, ShareFixture } from './share-fixture.js';

/** How to reach and restart a Tahoe-LAFS server, or an imitation of one. */
export interface TahoeTrapOptions {
  readonly connect: Connect;
  /** Restarts the server that `connect` reaches, and resolves once it answers again. */
  readonly restart: () => void | Promise<void>;
  /** Reaches a server with no room left. */
  readonly connectFull: Connect;
  /** Reaches a read-only server. */
  readonly connectReadOnly: Connect;
}

/**
 * Tests of the quirks of a Tahoe-LAFS server, in addition to `conformanceCases`. Both the real
 * server and `MemoryServer` pass them, which shows that the imitation is accurate. Run them one at
 * a time.
 */
export function tahoeTrapCases(options: TahoeTrapOptions): ConformanceCase[] {
  return [
    ...casesOf(options.connect, { ...allocationTraps, ...writeTraps }),
    ...casesOf(options.connectFull, grantsNothing('full')),
    ...casesOf(options.connectReadOnly, grantsNothing('read-only')),
    { name: 'loses partial shares, and no others, in a restart', run: () => restarts(options) },
  ];
}

const allocationTraps: Checks = {
  'answers a repeated allocation with two empty lists': async (server) => {
    const fixture = new ShareFixture(server, 'small');
    await fixture.begin(0, 0);
    for (const uploader of [fixture, fixture.otherUploader()]) {
      const { alreadyHave, allocated } = await uploader.allocate(0);
      assert.deepEqual([alreadyHave, allocated], [[], []]);
    }
    assert.equal((await fixture.probe(0)).found, 'ours');
    assert.equal((await fixture.otherUploader().probe(0)).found, 'foreign');
    await fixture.abort(0);
  },

  'names every share that it has, asked for or not': async (server) => {
    const fixture = new ShareFixture(server, 'small');
    await fixture.store(7);
    assert.deepEqual((await fixture.allocate()).alreadyHave, [7]);
  },
};

const writeTraps: Checks = {
  'answers a write to a complete share as one to a lost share': async (server) => {
    const fixture = new ShareFixture(server, 'small');
    await fixture.store(0);
    assert.equal(await fixture.append(0, 0), 'gone');
    assert.equal(await fixture.append(1, 0), 'gone');
    assert.deepEqual(await fixture.list(), [0]);
  },

  'refuses bytes that differ from those it has': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    await fixture.begin(0, 1);
    const body = reusedChunks(fixture.content(1).subarray(0, fixture.range(0).length));
    await fixture.assertFails(fixture.append(0, 0, { body }), 'permanent');
    await fixture.finish(0);
  },
};

const grantsNothing = (state: string): Checks => ({
  [`answers an allocation with two empty lists when ${state}`]: async (server) => {
    const fixture = new ShareFixture(server, 'small');
    assert.equal((await server.describe(newCall())).roomBytes, 0);
    const { alreadyHave, allocated } = await fixture.allocate(0, 1);
    assert.deepEqual([alreadyHave, allocated], [[], []]);
    assert.equal((await fixture.probe(0)).found, 'none');
  },
});

async function restarts({ connect, restart }: TahoeTrapOptions): Promise<void> {
  await withConnection(connect, async (before) => {
    const earlier = new ShareFixture(before, 'large');
    await earlier.store(0);
    await earlier.begin(1, 1);
    await restart();
    await withConnection(connect, async (after) => {
      const fixture = earlier.onConnection(after);
      assert.deepEqual(await fixture.probe(1), { found: 'none', offset: 0 });
      assert.equal(await fixture.append(1, 1), 'gone');
      await fixture.assertStored(0);
      await fixture.finish(1);
    });
  });
}
