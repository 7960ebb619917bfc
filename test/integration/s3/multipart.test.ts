import { expect, test } from 'vitest';
import { ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { s3Error } from '../../support/s3-proxy.js';
import { MIB, useRadosgw } from './fixture.js';

const s3 = useRadosgw();
const keyOf = ({ storageIndex }, share = 0) =>
  `shares/${storageIndex.slice(0, 2)}/${storageIndex}/${share}`;

async function expectOnlyTheShare(bucket, trial) {
  await trial.assertStored(0);
  expect(await bucket.keys()).toEqual([keyOf(trial)]);
  expect(await bucket.uploads()).toEqual([]);
}

test('a small share is one request, and so is each part before the last', async () => {
  const { bucket, small, large, operations } = await s3.bucket();
  await small.store(0);
  expect(operations()).toEqual(['ListObjects', 'Put']);
  await large.begin(0, 0);
  operations();
  await large.append(0, 0);
  await large.append(0, 1);
  expect(operations()).toEqual(['PutPart', 'PutPart']);
  const [upload] = await bucket.uploads();
  expect((await bucket.parts(upload)).map(({ size }) => size)).toEqual([5 * MIB, 5 * MIB]);
});

test.each([
  [5 * MIB - 12, 0],
  [5 * MIB - 11, 2],
  [10 * MIB - 12, 2],
])('a share of %i bytes goes up in %i parts', async (shareBytes, parts) => {
  const { bucket, large, operations } = await s3.bucket();
  large.shareBytes = shareBytes;
  await large.finish(0);
  expect(operations().filter((name) => name === 'PutPart')).toHaveLength(parts);
  await expectOnlyTheShare(bucket, large);
});

test('a write that is not a whole part is refused before anything is sent', async () => {
  const { large, operations } = await s3.bucket();
  for (const range of [
    { offset: 0, length: 100 },
    { offset: 1, length: 5 * MIB - 12 },
  ]) {
    await large.assertFails(large.append(0, 0, large.write(0, range)), 'permanent');
  }
  large.shareBytes = 5 * 2 ** 40;
  await large.assertFails(large.allocate(0), 'full');
  expect(operations()).toEqual([]);
});

test('a share of 500 GiB begins with a part that keeps it within 10,000', async () => {
  const { server, large, bucket } = await s3.bucket();
  large.shareBytes = 500 * 2 ** 30;
  const length = server.traits.fixedWriteBytes(large.shareBytes, 0);
  const body = (async function* () {
    yield Buffer.alloc(length);
  })();
  await large.allocate(0);
  const write = { offset: 0, length, body, pace: async (wanted) => wanted };
  await server.append(large.share(0), write, { signal: new AbortController().signal });
  const [{ size }] = await bucket.parts((await bucket.uploads())[0]);
  expect(size * 10_000).toBeGreaterThan(large.shareBytes);
  expect(await large.probe(0)).toEqual({ found: 'ours', offset: length });
});

test('every listing is read through its pages', async () => {
  const { bucket, proxy, connect, small, large, operations } = await s3.bucket();
  proxy.pageSize = 1;
  for (const share of [3, 1, 2]) await small.store(share);
  operations();
  expect(await small.list()).toEqual([1, 2, 3]);
  expect(operations().length).toBeGreaterThanOrEqual(3);

  const homes = [large, large.otherUploader(), large.otherUploader()];
  for (const [steps, home] of homes.entries()) await home.begin(0, steps);
  for (const [steps, home] of homes.entries()) {
    const { offset } = large.range(steps);
    expect(await home.onConnection(connect()).probe(0)).toEqual({ found: 'ours', offset });
  }
  await homes[2].finish(0);
  for (const home of homes.slice(0, 2)) expect(await home.abort(0)).toBe(true);
  expect(await bucket.uploads()).toEqual([]);
});

test('a completion whose reply is lost shows in the listing, and release tidies up', async () => {
  const { bucket, proxy, large } = await s3.bucket();
  await large.begin(0, 2);
  proxy.once('Complete', 'lose-reply');
  await large.assertFails(large.append(0, 2), 'transient');
  expect(await large.abort(0)).toBe(false);
  await expectOnlyTheShare(bucket, large);
});

test.each([
  ['an error inside a 200', s3Error(200, 'InternalError')],
  ['an unknown error inside a 200', s3Error(200, 'Surprise')],
  ['a 200 that is only white space', { status: 200, body: '   \n' }],
  ['a 200 from something else', { status: 200, body: '<html>Please log in</html>' }],
  ['a broken connection', 'drop'],
])('a completion that meets %s is no success, and costs the last part', async (_, fault) => {
  const { bucket, proxy, large } = await s3.bucket();
  await large.begin(0, 2);
  proxy.once('Complete', fault);
  await large.assertFails(large.append(0, 2), 'transient');
  expect(await large.list()).toEqual([]);
  expect(await large.probe(0)).toEqual({ found: 'ours', offset: large.range(2).offset });
  await large.finish(0);
  await expectOnlyTheShare(bucket, large);
});

test.each(['PutPart', 'ListParts', 'Complete'])(
  'an upload that a lifecycle rule ends before %s is gone, and can begin again',
  async (step) => {
    const { bucket, proxy, large } = await s3.bucket();
    await large.begin(0, 2);
    // The parts are listed only by an uploader that has had to look its upload up.
    await large.probe(0);
    const [{ key, id }] = await bucket.uploads();
    proxy.decide = async ({ operation }) => {
      if (operation !== step) return;
      proxy.decide = () => undefined;
      await bucket.ask('DELETE', key, { uploadId: id });
    };
    // radosgw answers this completion with a 500, and leaves it to the probe.
    if (step === 'Complete') await large.assertFails(large.append(0, 2), 'transient');
    else expect(await large.append(0, 2)).toBe('gone');
    expect(await large.probe(0)).toEqual({ found: 'none', offset: 0 });
    expect(await bucket.keys()).toEqual([]);
    await large.finish(0);
    await expectOnlyTheShare(bucket, large);
  },
);

test('NoSuchUpload at completion means gone', async () => {
  const { proxy, large } = await s3.bucket();
  await large.begin(0, 2);
  proxy.once('Complete', s3Error(404, 'NoSuchUpload'));
  expect(await large.append(0, 2)).toBe('gone');
});

test.each([
  ['Create', 'lose-reply'],
  ['Put', 'drop'],
  ['Put', 'lose-reply'],
])('nothing is left of an allocation whose %s fails by %s', async (operation, fault) => {
  for (const ending of ['abort', 'finish']) {
    const { bucket, proxy, connect, large } = await s3.bucket();
    proxy.once(operation, fault);
    await large.assertFails(large.allocate(0), 'transient');
    expect(await bucket.uploads()).toHaveLength(1);
    await large.onConnection(connect())[ending](0);
    expect(await bucket.uploads()).toEqual([]);
    expect(await bucket.keys()).toEqual(ending === 'abort' ? [] : [keyOf(large)]);
  }
});

test.each(['abort', 'finish'])(
  'duplicates that arrive late end with the share: %s',
  async (end) => {
    const { bucket, proxy, large } = await s3.bucket();
    proxy.once('Create', 'drop');
    await large.assertFails(large.allocate(0), 'transient');
    await large.begin(0, 1);
    for (let late = 0; late < 2; late++) await bucket.ask('POST', keyOf(large), { uploads: '' });
    expect(await bucket.uploads()).toHaveLength(3);
    if (end === 'abort') await large.abort(0);
    else for (const step of [1, 2]) await large.append(0, step);
    expect(await bucket.uploads()).toEqual([]);
  },
);

test('an upload that release 0.1.0 claimed with an empty object goes on', async () => {
  const { bucket, connect, large } = await s3.bucket();
  await large.begin(0, 2);
  const [claim] = await bucket.keys();
  await bucket.ask('PUT', claim);
  const later = large.onConnection(connect());
  expect(await later.probe(0)).toEqual({ found: 'ours', offset: large.range(2).offset });
  await later.finish(0);
  await expectOnlyTheShare(bucket, large);
});

test("another program's parts are left alone", async () => {
  const { bucket, large } = await s3.bucket();
  await bucket.ask('POST', keyOf(large), { uploads: '' });
  const [theirs] = await bucket.uploads();
  await bucket.ask('PUT', theirs.key, { partNumber: 1, uploadId: theirs.id }, Buffer.alloc(9));
  await large.begin(0, 1);
  await large.abort(0);
  expect(await bucket.uploads()).toEqual([theirs]);
});

test('a part of the wrong size is sent again', async () => {
  const { bucket, large } = await s3.bucket();
  await large.begin(0, 2);
  const [{ key, id }] = await bucket.uploads();
  await bucket.ask('PUT', key, { partNumber: 2, uploadId: id }, Buffer.alloc(6 * MIB));
  await large.assertFails(large.append(0, 2), 'transient');
  await large.probe(0);
  expect(await large.append(0, 2)).toBe('partial');
  expect((await large.probe(0)).offset).toBe(large.range(1).offset);
  await large.finish(0);
});

test('credentials that may not delete objects can still upload and release', async () => {
  const { bucket, proxy, large } = await s3.bucket();
  proxy.decide = ({ operation }) => operation === 'Delete' && s3Error(403, 'AccessDenied');
  await large.begin(0, 1);
  expect(await large.abort(0)).toBe(true);
  await large.finish(0);
  expect(await bucket.uploads()).toEqual([]);
});

test('more parts at once than memory has room for all arrive intact', async () => {
  const { server } = await s3.bucket();
  const trials = Array.from({ length: 14 }, () => new ShareFixture(server, 'large'));
  await Promise.all(trials.map((trial) => trial.begin(0, 0)));
  for (const step of [0, 1, 2]) await Promise.all(trials.map((trial) => trial.append(0, step)));
  for (const trial of trials) await trial.assertStored(0);
});
