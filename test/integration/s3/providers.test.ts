// The habits of providers that cannot be run here. The proxy imitates each in front of a real server.
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { addServer, initHome } from '../../../dist/src/index.js';
import { newCall, ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { s3Error } from '../../support/s3-proxy.js';
import {
  expectEmpty,
  MIB,
  open,
  partsSent,
  restore,
  scratch,
  startPut,
  useS3Server,
} from './fixture.js';

const s3 = useS3Server('SeaweedFS');
const ONE = { needed: 1, happy: 1, total: 1 };
const NO_UPLOAD = s3Error(404, 'NoSuchUpload');

describe.each([
  ['works too', true],
  ['does not work', false],
])('R2 lists an upload under another id, which %s', (_, isUsable) => {
  async function r2() {
    const store = await s3.bucket();
    store.proxy.rewrite = ({ operation }, xml) =>
      operation === 'ListUploads' ? xml.replaceAll('<UploadId>', '<UploadId>alias-') : xml;
    store.proxy.decide = ({ uploadId }) =>
      uploadId?.startsWith('alias-') && (isUsable ? { uploadId: uploadId.slice(6) } : NO_UPLOAD);
    return store;
  }

  test("a collection aborts another home's upload", async () => {
    const store = await r2();
    await store.large.begin(0, 1);
    const deleted = await store.connect().deletePartials([store.large.storageIndex], newCall());
    expect(deleted.bytes).toBe(5 * MIB);
    await expectEmpty(store);
  });

  test.each([0, 2])('a new process goes on after %i parts', async (parts) => {
    const { bucket, proxy, connect, large } = await r2();
    await large.begin(0, parts);
    const later = large.onConnection(connect());
    expect(await later.probe(0)).toEqual({ found: 'ours', offset: large.range(parts).offset });
    await later.finish(0);
    expect(partsSent(proxy)).toEqual([1, 2, 3]);
    expect(await bucket.uploads()).toEqual([]);
    expect((await bucket.keys()).length).toBe(1);
  });

  test("a new process aborts its own upload, and not another home's", async () => {
    const store = await r2();
    const other = store.large.otherUploader();
    await store.large.begin(0, 1);
    await other.begin(0, 0);
    expect(await store.large.onConnection(store.connect()).abort(0)).toBe(true);
    expect(await store.bucket.uploads()).toHaveLength(1);
    expect(await other.onConnection(store.connect()).abort(0)).toBe(true);
    await expectEmpty(store);
  });
});

test.each([s3Error(501, 'NotImplemented'), s3Error(403, 'AccessDenied')])(
  'a bucket that does not list its uploads ($status) still resumes and aborts',
  async (refusal) => {
    const store = await s3.bucket();
    const { proxy, connect, large } = store;
    proxy.decide = ({ operation }) => operation === 'ListUploads' && refusal;
    await large.begin(0, 1);
    expect((await large.onConnection(connect()).probe(0)).offset).toBe(large.range(1).offset);
    expect(await large.onConnection(connect()).abort(0)).toBe(true);
    await expectEmpty(store);
  },
);

describe('versitygw hides an upload while it joins the parts', () => {
  /** From a completion's arrival, the upload is hidden. `join` resolves when the server is done. */
  function hideDuring(proxy, join, fault) {
    let isHidden = false;
    proxy.rewrite = (_, xml) => (isHidden ? xml.replace(/<Upload>.*<\/Upload>/s, '') : xml);
    proxy.decide = async (request) => {
      if (isHidden) return request.uploadId && NO_UPLOAD;
      if (request.operation !== 'Complete') return undefined;
      isHidden = true;
      await join(request);
      return fault;
    };
  }
  const looks = ({ log }) => log.filter(({ operation }) => operation === 'HasUpload').length;
  /** Resolves once the client has looked for its upload so many more times. */
  const untilLooked = (proxy, times, before = looks(proxy)) =>
    vi.waitUntil(() => looks(proxy) >= before + times, { timeout: 120_000 });

  test('a completion that outlasts the time-out is awaited, though a spare server is there', async () => {
    const store = await s3.bucket();
    const { at, path, content } = await scratch(12 * MIB);
    const spare = await s3.bucket();
    hideDuring(store.proxy, () => delay(12_000));
    const servers = [{ ...store.entry, preferred: true }, spare.entry];
    const waybill = await open(at, { servers, shares: ONE, timeoutMs: 5000 });
    const { cap } = await (await waybill.put({ path })).result;
    expect(partsSent(store.proxy)).toEqual([1, 2, 3]);
    expect(partsSent(spare.proxy)).toEqual([]);
    expect(await restore(cap, [store.entry])).toEqual(content);
  });

  test('a completion is awaited after a gateway has given up on it', async () => {
    const { bucket, proxy, entry } = await s3.bucket();
    const { at, path, content } = await scratch(12 * MIB);
    let joined;
    const joinLater = ({ key, uploadId }) => {
      joined = untilLooked(proxy, 2).then(async () => {
        const listing = String(await bucket.ask('GET', key, { uploadId }));
        const parts = listing.match(/<Part>.*<\/Part>/s)[0];
        const body = `<CompleteMultipartUpload>${parts}</CompleteMultipartUpload>`;
        await bucket.ask('POST', key, { uploadId }, Buffer.from(body));
      });
    };
    hideDuring(proxy, joinLater, { status: 504 });
    const waybill = await open(at, { servers: [entry], shares: ONE });
    const { cap } = await (await waybill.put({ path })).result;
    await joined;
    expect(partsSent(proxy)).toEqual([1, 2, 3]);
    expect(await bucket.keys()).toHaveLength(1);
    expect(await restore(cap, [entry])).toEqual(content);
  });

  test('a new process awaits the completion that a killed one sent', async () => {
    const { bucket, proxy, url } = await s3.bucket();
    const { at, path, content } = await scratch(76 * MIB);
    await initHome({ home: at('home'), ...ONE });
    await addServer(at('home'), url);
    const first = startPut(at('home'), path);
    hideDuring(proxy, () => first.kill('SIGKILL') && untilLooked(proxy, 2));
    expect(await once(first, 'exit')).toEqual([null, 'SIGKILL']);
    const { cap } = JSON.parse(await text(startPut(at('home'), path).stdout));
    expect(partsSent(proxy)).toHaveLength(16);
    expect(await bucket.keys()).toHaveLength(1);
    expect(await restore(cap, [url])).toEqual(content);
  });

  test('a wait for a share that never appears can be abandoned, and ends by itself', async () => {
    const { bucket, proxy, server, large } = await s3.bucket();
    await large.begin(0, 2);
    hideDuring(proxy, () => undefined, 'drop');
    await large.assertFails(large.append(0, 2), 'transient');
    const caller = new AbortController();
    const abandoned = server.probe(large.share(0), { signal: caller.signal });
    await untilLooked(proxy, 2);
    caller.abort();
    await large.assertFails(abandoned, 'transient');

    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 64_000, shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    expect(await large.probe(0)).toEqual({ found: 'none', offset: 0 });
    expect(await bucket.keys()).toEqual([]);
  });
});

test('a limit on parts, as at Scaleway, is explained, and maxParts keeps within it', async () => {
  const { proxy, connect, large } = await s3.bucket();
  const limit = 'Part number must be an integer between 1 and 2, inclusive';
  proxy.decide = ({ part }) => part > 2 && s3Error(400, 'InvalidArgument', limit);
  await large.begin(0, 2);
  await expect(large.append(0, 2)).rejects.toThrow(/Set its maxParts.*between 1 and 2/);

  const server = connect({ maxParts: 2 });
  const limited = Object.assign(
    new ShareFixture(connect(), 'small', large.storageIndex, large.secrets),
    {
      server,
      shareBytes: large.shareBytes,
    },
  );
  proxy.log.length = 0;
  await limited.finish(0);
  expect(partsSent(proxy)).toEqual([1, 2]);
  expect((await server.describe(newCall())).roomBytes).toBe(10 * 2 ** 30 - 12);
});

test.each([
  ['Backblaze', 'Cannot upload files, storage cap exceeded.', 'full', /raise its quota/],
  ['Garage', 'Forbidden: Bucket size quota is reached', 'full', /raise its quota/],
  ['Garage', 'Forbidden: Object quota is reached', 'full', /raise its quota/],
  ['Backblaze', 'download bandwidth or transaction (Class B) cap exceeded', 'permanent', /daily/],
  ['AWS', 'is not authorized to perform: kms:Decrypt on resource', 'permanent', /Allow.*kms/],
  ['anyone', 'Access Denied', 'permanent', /Check what its credentials/],
])('a 403 from %s that says "%s" is %s', async (_, said, fault, advice) => {
  const { proxy, small } = await s3.bucket();
  proxy.once('Put', s3Error(403, 'AccessDenied', said));
  await expect(small.append(0, 0)).rejects.toMatchObject({
    fault,
    message: expect.stringMatching(advice),
  });
});
