import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { beforeAll, describe, expect, test } from 'vitest';
import { addServer, initHome } from '../../../dist/src/index.js';
import { s3Server } from '../../../src/storage/s3/s3-server.js';
import { newCall, ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { conformanceCases } from '../../../src/testing/index.js';
import { createBucket } from '../../support/s3-bucket.js';
import {
  expectEmpty,
  holdPart,
  MIB,
  open,
  partsSent,
  restore,
  scratch,
  SERVER_NAMES,
  startPut,
  useS3Server,
} from './fixture.js';

const ONE = { needed: 1, happy: 1, total: 1 };

describe.each(SERVER_NAMES)('%s', (serverName) => {
  const s3 = useS3Server(serverName);
  let shared;
  beforeAll(async () => {
    shared = await createBucket(s3.real);
  });

  const cases = conformanceCases({
    connect: () => s3Server({ ...shared.options(), url: `s3://${shared.name}/some/prefix` }),
    discardRemoves: true,
    seesForeignPartials: false,
    reservesSmallShares: false,
  });
  for (const { name, run } of cases) test(name, run);

  test('after each SIGKILL, an upload sends again only the part in flight', async () => {
    const { bucket, proxy, url } = await s3.bucket();
    const { at, path, content } = await scratch(22 * MIB);
    await initHome({ home: at('home'), ...ONE });
    await addServer(at('home'), url);
    for (const part of [2, 4]) {
      const held = holdPart(proxy, part);
      const child = startPut(at('home'), path);
      await held;
      child.kill('SIGKILL');
      expect(await once(child, 'exit')).toEqual([null, 'SIGKILL']);
    }
    proxy.decide = () => undefined;
    const { cap } = JSON.parse(await text(startPut(at('home'), path).stdout));

    expect(partsSent(proxy)).toEqual([1, 2, 2, 3, 4, 4, 5]);
    expect(await bucket.uploads()).toEqual([]);
    expect(await bucket.keys()).toHaveLength(1);
    expect(await restore(cap, [url])).toEqual(content);
  });

  test('a new process cancels a paused upload, and nothing is left', async () => {
    const store = await s3.bucket();
    const { at, path } = await scratch(12 * MIB);
    const options = { servers: [store.entry], shares: ONE };
    const earlier = await open(at, options);
    const held = holdPart(store.proxy, 2);
    const { id } = await earlier.put({ path });
    await held;
    await earlier.close();
    expect(await store.bucket.uploads()).toHaveLength(1);
    await (await open(at, options)).cancel(id);
    await expectEmpty(store);
  });

  test('a put takes three requests for a small share, and seven besides its parts for a large', async () => {
    for (const [size, expected] of [
      [1000, ['Put']],
      [
        12 * MIB,
        ['ListObjects', 'Create', 'Put', ...Array(3).fill('PutPart'), 'Complete', 'Delete'],
      ],
    ]) {
      const { entry, operations } = await s3.bucket();
      const { at, path } = await scratch(size);
      const waybill = await open(at, { servers: [entry], shares: ONE });
      const { id } = await (await waybill.put({ path })).result;
      expect(operations()).toEqual(['ListObjects', 'ListObjects', ...expected]);
      expect(await waybill.history.replay(id)).toMatchObject({ divergence: null });
    }
  });

  test('a part that was acknowledged and never stored makes no share with a hole', async () => {
    const { proxy, large } = await s3.bucket();
    await large.begin(0, 1);
    proxy.once('PutPart', { status: 200, headers: { etag: `"${'0'.repeat(32)}"` } });
    await large.append(0, 1);
    await large.assertFails(large.append(0, 2), 'transient');
    expect(await large.list()).toEqual([]);
    expect((await large.probe(0)).offset).toBeLessThanOrEqual(large.range(1).offset);
    await large.finish(0);
  });

  test('parts and shares are listed through their pages', async () => {
    const { bucket, proxy, server, connect, large } = await s3.bucket();
    const files = [1, 2, 3].map(() => new ShareFixture(server, 'small'));
    files.sort((left, right) => (left.storageIndex < right.storageIndex ? -1 : 1));
    for (const file of files) for (const share of [0, 1, 2]) await file.store(share);
    const [{ storageIndex }] = files;
    for (const stray of ['04', '6/7']) {
      await bucket.ask(
        'PUT',
        `shares/${storageIndex.slice(0, 2)}/${storageIndex}/${stray}`,
        {},
        'x',
      );
    }
    await bucket.ask('PUT', `shares/zzz/${storageIndex}/1`, {}, 'x');
    await large.begin(0, 2);

    proxy.pageSize = 2;
    const listed = [];
    for (let start = { storageIndex }; start.cursor !== null;) {
      const { shares, cursor } = await server.listPage(start, newCall());
      listed.push(...shares);
      start = { cursor };
    }
    expect(listed).toEqual(
      files.flatMap(({ storageIndex, shareBytes: length }) =>
        [0, 1, 2].map((share) => ({ storageIndex, share, length })),
      ),
    );

    proxy.pageSize = 1;
    const later = large.onConnection(connect());
    expect(await later.probe(0)).toEqual({ found: 'ours', offset: large.range(2).offset });
    await later.finish(0);
  });
});
