import assert from 'node:assert/strict';
import type { Checks } from './conformance-case.js';
import { newCall, ShareFixture } from './share-fixture.js';

const LARGE_ID = 2 ** 48 - 1;

/** The optional methods that vaults use. A back end is held only to those that it has. */
export const vaultChecks: Checks = {
  async 'deleteShare, if there is one, deletes that share alone, and can be repeated'(server) {
    if (!server.deleteShare) return;
    const file = new ShareFixture(server, 'small');
    for (const share of [0, 1]) await file.store(share);
    for (const [share, left] of [
      [0, [1]],
      [0, [1]],
      [1, []],
      [1, []],
    ] as const) {
      await server.deleteShare(file.share(share), newCall());
      assert.deepEqual(await file.list(), left);
    }
  },

  async "deletePartials, if there is one, deletes any uploader's partial shares of those files alone"(
    server,
  ) {
    if (!server.deletePartials) return;
    const file = new ShareFixture(server, 'large');
    const spared = new ShareFixture(server, 'large');
    const other = file.otherUploader();
    const { storageIndex } = file;
    await file.store(0);
    await file.begin(1, 1);
    await other.begin(2, 1);
    await spared.begin(1, 1);

    const { shares, bytes } = await server.deletePartials([storageIndex], newCall());
    assert.deepEqual(
      shares.toSorted((a, b) => a.share - b.share),
      [1, 2].map((share) => ({ storageIndex, share })),
    );
    assert.ok(bytes >= 2 * file.range(0).length && bytes < 2 * file.shareBytes, `${bytes} bytes`);
    assert.deepEqual((await server.deletePartials([storageIndex], newCall())).shares, []);
    const probes = [await file.probe(1), await other.probe(2), await spared.probe(1)];
    assert.deepEqual(
      probes.map(({ found }) => found),
      ['none', 'none', 'ours'],
    );
    await file.assertStored(0);
    await spared.finish(1);
  },

  async 'vaultRecords, if there are any, are listed, read and deleted one by one'(server) {
    const records = server.vaultRecords;
    if (!records) return;
    const file = new ShareFixture(server, 'large');
    const { storageIndex, secrets } = file;
    const list = async (): Promise<number[]> =>
      (await records.list(storageIndex, newCall())).ids.toSorted((a, b) => a - b);
    const read = async (id: number): Promise<Buffer | null> => {
      const { bytes } = await records.read({ storageIndex, id }, newCall());
      return bytes && Buffer.from(bytes);
    };
    const small = Buffer.from('a record');
    const large = file.content(0).subarray(0, 200_000);
    assert.deepEqual([await list(), await read(7)], [[], null]);

    await records.write({ storageIndex, id: 7 }, small, secrets, newCall());
    await records.write({ storageIndex, id: LARGE_ID }, large, secrets, newCall());
    assert.deepEqual(
      [await list(), await read(7), await read(LARGE_ID)],
      [[7, LARGE_ID], small, large],
    );

    for (const id of [7, 7]) await records.delete({ storageIndex, id }, secrets, newCall());
    assert.deepEqual([await list(), await read(7)], [[LARGE_ID], null]);
    await records.delete({ storageIndex, id: LARGE_ID }, secrets, newCall());
    assert.deepEqual(await list(), []);
  },
};
