import assert from 'node:assert/strict';
import type {
  ListedShare,
  PageStart,
  SharePage,
  StorageServer,
} from '../../storage/storage-server.js';
import { type Checks, type ConformanceOptions, withConnection } from './conformance-case.js';
import { newCall, ShareFixture } from './share-fixture.js';

/** Checks of a server's traits, its free space, and calls that are already aborted. */
export const describingChecks = ({ connect }: ConformanceOptions): Checks => ({
  'has the same traits on every connection': ({ traits }) =>
    withConnection(connect, (again) => {
      assert.ok(traits.kind && traits.identity && traits.permutationSeed.length > 0);
      assert.equal(again.traits.identity, traits.identity);
      assert.deepEqual([...again.traits.permutationSeed], [...traits.permutationSeed]);
      return Promise.resolve();
    }),

  'describes its room': async (server) => {
    const { roomBytes } = await server.describe(newCall());
    assert.ok(roomBytes === null || roomBytes >= new ShareFixture(server, 'large').shareBytes);
  },

  'does nothing for a call that is abandoned already': async (server) => {
    const fixture = new ShareFixture(server, 'small');
    await fixture.store(0);
    await fixture.allocate(1);
    const call = { signal: AbortSignal.abort() };
    const { storageIndex, secrets } = fixture;
    await assert.rejects(server.describe(call));
    await assert.rejects(server.list(storageIndex, call));
    await assert.rejects(server.allocate({ ...fixture.share(2), shares: [2] }, call));
    await assert.rejects(server.probe(fixture.share(1), call));
    await assert.rejects(fixture.append(1, 0, {}, call));
    await assert.rejects(server.abort(fixture.share(1), call));
    await assert.rejects(server.read(fixture.share(0), fixture.range(0), call));
    await assert.rejects(server.renew(storageIndex, secrets, call));
    await assert.rejects(server.discard(fixture.share(0), 'a test', call));
    assert.deepEqual(await fixture.list(), [0]);
    await fixture.finish(1);
  },
});

/** Checks of listing and reading complete shares. */
export const readingChecks: Checks = {
  'lists the complete shares of one file, ascending': async (server) => {
    const fixture = new ShareFixture(server, 'small');
    assert.deepEqual(await fixture.list(), []);
    for (const share of [10, 255, 0, 2]) await fixture.store(share);
    await new ShareFixture(server, 'small').store(5);
    assert.deepEqual(await fixture.list(), [0, 2, 10, 255]);
  },

  'lists lengths that agree with reads, if it lists any': async (server) => {
    const small = new ShareFixture(server, 'small');
    await small.store(10);
    if ((await server.list(small.storageIndex, newCall())).lengths === undefined) return;
    // Two lengths show whether they are in the order of the shares.
    await new ShareFixture(server, 'large', small.storageIndex).store(2);
    const { shares, lengths = [] } = await server.list(small.storageIndex, newCall());
    assert.deepEqual(shares, [2, 10]);
    assert.equal(lengths.length, shares.length, 'there is not one length for each share');
    for (const [index, share] of shares.entries()) {
      const length = lengths[index] ?? 0;
      const end = await small.read(share, Math.max(0, length - 1), 100);
      assert.equal(end.length, 1, `share ${share} does not end at its listed length, ${length}`);
    }
  },

  'listPage, if there is one, agrees with list, in order, from where it is told': async (
    server,
  ) => {
    if (!server.listPage) return;
    const files = Array.from({ length: 4 }, () => new ShareFixture(server, 'small'));
    files.sort((left, right) => (left.storageIndex < right.storageIndex ? -1 : 1));
    // The third file has no share, and every file has a reservation that must not be listed.
    for (const [index, file] of files.entries()) {
      for (const share of index === 2 ? [] : [2, 10 + index]) await file.store(share);
      await file.allocate(0);
    }
    for (const [index, { storageIndex }] of files.entries()) {
      const listed = await listFrom(server, storageIndex, files.at(-1)?.storageIndex ?? '');
      const order = listed.map((share) => share.storageIndex);
      assert.deepEqual([storageIndex, ...order], [storageIndex, ...order].sort());
      for (const file of files.slice(index)) {
        const own = listed.filter((share) => share.storageIndex === file.storageIndex);
        const shares = own.map(({ share }) => share).sort((a, b) => a - b);
        assert.deepEqual(shares, await file.list());
        assert.ok(own.every(({ length = file.shareBytes }) => length === file.shareBytes));
      }
    }
    for (const file of files) await file.abort(0);
  },

  'reads ranges, cut at the end of the share': async (server) => {
    const fixture = new ShareFixture(server, 'small');
    await fixture.store(3);
    const end = fixture.shareBytes;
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
      const expected = fixture.content(3).subarray(offset, offset + length);
      assert.ok(expected.equals(await fixture.read(3, offset, length)), `${length} at ${offset}`);
    }
  },

  'shows that a long read is alive': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    await fixture.store(0);
    let signs = 0;
    const call = { ...newCall(), onProgress: () => (signs += 1) };
    await server.read(fixture.share(0), { offset: 0, length: fixture.shareBytes }, call);
    assert.ok(signs > 0, 'onProgress was never called');
  },

  'fails for good to read a missing or partial share': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    await fixture.assertFails(fixture.read(0, 0, 10), 'permanent');
    await fixture.begin(0, 1);
    await fixture.assertFails(fixture.read(0, 0, 10), 'permanent');
    await fixture.abort(0);
  },
};

/** Checks of what allocate, abort, renew and discard do to complete shares. */
export const completeShareChecks = ({ discardRemoves }: ConformanceOptions): Checks => ({
  'answers an allocation with the shares that it has already': async (server) => {
    const fixture = new ShareFixture(server, 'small');
    await fixture.store(1);
    for (const [uploader, wanted] of [
      [fixture, 2],
      [fixture.otherUploader(), 3],
    ] as const) {
      const { alreadyHave, allocated } = await uploader.allocate(1, wanted);
      assert.deepEqual([alreadyHave, allocated], [[1], [wanted]]);
      await uploader.abort(wanted);
    }
    assert.deepEqual((await fixture.allocate()).allocated, []);
    await fixture.assertStored(1);
  },

  'never aborts a complete share': async (server) => {
    for (const size of ['small', 'large'] as const) {
      const fixture = new ShareFixture(server, size);
      await fixture.store(0);
      assert.equal(await fixture.abort(0), false);
      await fixture.assertStored(0);
    }
  },

  'renews a file only if it holds a share': async (server) => {
    const fixture = new ShareFixture(server, 'small');
    const renew = () => server.renew(fixture.storageIndex, fixture.secrets, newCall());
    assert.equal((await renew()).held, false);
    await fixture.allocate(0);
    assert.equal((await renew()).held, false);
    await fixture.append(0, 0);
    assert.equal((await renew()).held, true);
    await fixture.assertStored(0);
  },

  [discardRemoves ? 'removes a discarded share' : 'keeps a discarded share']: async (server) => {
    const fixture = new ShareFixture(server, 'small');
    await fixture.store(0);
    await fixture.store(1);
    const discard = () => server.discard(fixture.share(0), 'a test of discarding', newCall());
    assert.equal((await discard()).removed, discardRemoves);
    assert.equal((await discard()).removed, discardRemoves);
    assert.deepEqual(await fixture.list(), discardRemoves ? [1] : [0, 1]);
    if (discardRemoves) await fixture.store(0);
    await fixture.assertStored(0);
    await fixture.assertStored(1);
  },
});

/** Reads pages from one file until they have passed another. */
async function listFrom(
  server: StorageServer,
  first: string,
  last: string,
): Promise<ListedShare[]> {
  const listed: ListedShare[] = [];
  for (let start: PageStart = { storageIndex: first }; ;) {
    const page: SharePage | undefined = await server.listPage?.(start, newCall());
    assert.ok(page);
    listed.push(...page.shares);
    if (page.cursor === null || (listed.at(-1)?.storageIndex ?? '') > last) return listed;
    assert.notDeepEqual({ cursor: page.cursor }, start, 'the cursor stands still');
    start = { cursor: page.cursor };
  }
}
