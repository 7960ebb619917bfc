import assert from 'node:assert/strict';
import { type Checks, type ConformanceOptions, connected } from './conformance-case.js';
import { patient, ShareFixture } from './share-fixture.js';

/** What a server says of itself. */
export const describingChecks = ({ connect }: ConformanceOptions): Checks => ({
  'has the same traits on every connection': ({ traits }) =>
    connected(connect, (again) => {
      assert.ok(traits.kind && traits.identity && traits.permutationSeed.length > 0);
      assert.equal(again.traits.identity, traits.identity);
      assert.deepEqual([...again.traits.permutationSeed], [...traits.permutationSeed]);
      return Promise.resolve();
    }),

  'describes its room': async (server) => {
    const { roomBytes } = await server.describe(patient());
    assert.ok(roomBytes === null || roomBytes >= new ShareFixture(server, 'large').shareBytes);
  },

  'does nothing for a call that is abandoned already': async (server) => {
    const trial = new ShareFixture(server, 'small');
    await trial.store(0);
    await trial.allocate(1);
    const call = { signal: AbortSignal.abort() };
    const { storageIndex, secrets } = trial;
    await assert.rejects(server.describe(call));
    await assert.rejects(server.list(storageIndex, call));
    await assert.rejects(server.allocate({ ...trial.share(2), shares: [2] }, call));
    await assert.rejects(server.probe(trial.share(1), call));
    await assert.rejects(trial.append(1, 0, {}, call));
    await assert.rejects(server.abort(trial.share(1), call));
    await assert.rejects(server.read(trial.share(0), trial.range(0), call));
    await assert.rejects(server.renew(storageIndex, secrets, call));
    await assert.rejects(server.discard(trial.share(0), 'a test', call));
    assert.deepEqual(await trial.list(), [0]);
    await trial.finish(1);
  },
});

/** Listing and reading complete shares. */
export const readingChecks: Checks = {
  'lists the complete shares of one file, ascending': async (server) => {
    const trial = new ShareFixture(server, 'small');
    assert.deepEqual(await trial.list(), []);
    for (const share of [10, 255, 0, 2]) await trial.store(share);
    await new ShareFixture(server, 'small').store(5);
    assert.deepEqual(await trial.list(), [0, 2, 10, 255]);
  },

  'reads ranges, cut at the end of the share': async (server) => {
    const trial = new ShareFixture(server, 'small');
    await trial.store(3);
    const end = trial.shareBytes;
    const ranges = [
      [0, 1],
      [1, 35],
      [1000, 1500],
      [7, 0],
      [end - 1, 1],
      [end - 5, 500],
      [end, 10],
      [end + 999, 10],
    ] as const;
    for (const [offset, length] of ranges) {
      const expected = trial.content(3).subarray(offset, offset + length);
      assert.ok(expected.equals(await trial.read(3, offset, length)), `${length} at ${offset}`);
    }
  },

  'shows that a long read is alive': async (server) => {
    const trial = new ShareFixture(server, 'large');
    await trial.store(0);
    let signs = 0;
    const call = { ...patient(), onProgress: () => (signs += 1) };
    await server.read(trial.share(0), { offset: 0, length: trial.shareBytes }, call);
    assert.ok(signs > 0, 'onProgress was never called');
  },

  'fails for good to read a missing or partial share': async (server) => {
    const trial = new ShareFixture(server, 'large');
    await trial.assertFails(trial.read(0, 0, 10), 'permanent');
    await trial.begin(0, 1);
    await trial.assertFails(trial.read(0, 0, 10), 'permanent');
    await trial.abort(0);
  },
};

/** What becomes of complete shares. */
export const keepingChecks = ({ discardRemoves }: ConformanceOptions): Checks => ({
  'answers an allocation with the shares that it has already': async (server) => {
    const trial = new ShareFixture(server, 'small');
    await trial.store(1);
    for (const [uploader, wanted] of [
      [trial, 2],
      [trial.rival(), 3],
    ] as const) {
      const { alreadyHave, allocated } = await uploader.allocate(1, wanted);
      assert.deepEqual([alreadyHave, allocated], [[1], [wanted]]);
      await uploader.abort(wanted);
    }
    assert.deepEqual((await trial.allocate()).allocated, []);
    await trial.assertStored(1);
  },

  'never aborts a complete share': async (server) => {
    for (const size of ['small', 'large'] as const) {
      const trial = new ShareFixture(server, size);
      await trial.store(0);
      assert.equal(await trial.abort(0), false);
      await trial.assertStored(0);
    }
  },

  'renews a file only if it holds a share': async (server) => {
    const trial = new ShareFixture(server, 'small');
    const renew = () => server.renew(trial.storageIndex, trial.secrets, patient());
    assert.equal((await renew()).held, false);
    await trial.allocate(0);
    assert.equal((await renew()).held, false);
    await trial.append(0, 0);
    assert.equal((await renew()).held, true);
    await trial.assertStored(0);
  },

  [discardRemoves ? 'removes a discarded share' : 'keeps a discarded share']: async (server) => {
    const trial = new ShareFixture(server, 'small');
    await trial.store(0);
    await trial.store(1);
    const discard = () => server.discard(trial.share(0), 'a test of discarding', patient());
    assert.equal((await discard()).removed, discardRemoves);
    assert.equal((await discard()).removed, discardRemoves);
    assert.deepEqual(await trial.list(), discardRemoves ? [1] : [0, 1]);
    if (discardRemoves) await trial.store(0);
    await trial.assertStored(0);
    await trial.assertStored(1);
  },
});
