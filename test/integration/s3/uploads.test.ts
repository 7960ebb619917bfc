import { readdir, readFile } from 'node:fs/promises';
import { expect, test, vi, onTestFinished } from 'vitest';
import { markFolder } from '../../../src/storage/folder/folder-marker.js';
import { s3Error } from '../../support/s3-proxy.js';
import {
  expectEmpty,
  holdPart,
  MIB,
  open,
  partsSent,
  restore,
  scratch,
  useRadosgw,
} from './fixture.js';

const s3 = useRadosgw();
const ONE = { needed: 1, happy: 1, total: 1 };
const TWO = { needed: 1, happy: 2, total: 2 };

test.each(['running', 'paused'])(
  'cancelling a %s upload leaves no multipart upload',
  async (state) => {
    const store = await s3.bucket();
    const { at, path } = await scratch(12 * MIB);
    const options = { servers: [store.entry], shares: { needed: 1, happy: 1, total: 3 } };
    let waybill = await open(at, options);
    const held = holdPart(store.proxy, 2);
    const { id } = await waybill.put({ path });
    await held;
    if (state === 'paused') {
      await waybill.close();
      waybill = await open(at, options);
    }
    expect((await store.bucket.uploads()).length).toBeGreaterThan(0);
    expect((await waybill.cancel(id)).state).toBe('cancel');
    await expectEmpty(store);
  },
);

test('a cancel while the reply to a create is awaited leaves no multipart upload', async () => {
  const store = await s3.bucket();
  const { at, path } = await scratch(6 * MIB);
  const waybill = await open(at, { servers: [store.entry], shares: ONE, timeoutMs: 5000 });
  const created = new Promise((arrived) => {
    store.proxy.decide = ({ operation }) => operation === 'Put' && new Promise(() => arrived());
  });
  const upload = await waybill.put({ path });
  await created;
  expect(await store.bucket.uploads()).toHaveLength(1);
  expect((await upload.cancel()).state).toBe('cancel');
  await expectEmpty(store);
});

test('an unhappy failure leaves no multipart upload', async () => {
  const good = await s3.bucket();
  const bad = await s3.bucket();
  const { at, path } = await scratch(12 * MIB);
  const held = holdPart(good.proxy, 2);
  bad.proxy.decide = ({ part }) => part === 2 && held.then(() => s3Error(403, 'AccessDenied'));
  const waybill = await open(at, { servers: [good.entry, bad.entry], shares: TWO, wave: 2 });
  const upload = await waybill.put({ path });
  await expect(upload.result).rejects.toMatchObject({ code: 'UNHAPPY', upload: { state: 'fail' } });
  for (const store of [good, bad]) {
    expect(partsSent(store.proxy)).toEqual([1, 2]);
    await expectEmpty(store);
  }
});

test('an upload outlasts one fault of each kind', async () => {
  const { bucket, proxy, entry } = await s3.bucket();
  const { at, path, content } = await scratch(12 * MIB);
  const expire = async () => {
    const [{ key, id }] = await bucket.uploads();
    await bucket.ask('DELETE', key, { uploadId: id });
  };
  const faults = [
    ['Create', () => 'lose-reply'],
    ['PutPart', () => s3Error(503, 'SlowDown')],
    ['PutPart', expire],
    ['PutPart', () => 'flip-bit'],
    ['Complete', () => s3Error(200, 'InternalError')],
    ['Complete', () => 'lose-reply'],
  ];
  proxy.decide = ({ operation }) => faults[0]?.[0] === operation && faults.shift()[1]();
  const waybill = await open(at, { servers: [entry], shares: ONE });
  const { cap } = await (await waybill.put({ path })).result;
  expect(faults).toEqual([]);
  expect(await bucket.uploads()).toEqual([]);
  expect(await bucket.keys()).toHaveLength(1);
  expect(await restore(cap, [entry])).toEqual(content);
});

test('an upload goes on days later, by a clock that the server thinks wrong', async () => {
  const { proxy, entry } = await s3.bucket();
  const { at, path, content } = await scratch(12 * MIB);
  const earlier = await open(at, { servers: [entry], shares: ONE });
  const held = holdPart(proxy, 3);
  await earlier.put({ path });
  await held;
  await earlier.close();

  Object.assign(proxy, { log: [], decide: () => undefined });
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 5 * 86_400_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  const later = await open(at, { servers: [entry], shares: ONE });
  const { cap } = await (await later.put({ path })).result;
  expect(proxy.log[0].status).toBe(403);
  expect(partsSent(proxy)).toEqual([3]);
  expect(await restore(cap, [entry])).toEqual(content);
});

test('a refusal is explained, and no credential reaches the journal', async () => {
  const { proxy, entry } = await s3.bucket();
  const { at, path } = await scratch(1000);
  const { accessKey, secretKey } = s3.real;
  proxy.decide = () => s3Error(403, 'InvalidAccessKeyId', `${accessKey} ${secretKey}`);
  const waybill = await open(at, { servers: [entry], shares: ONE });
  await expect((await waybill.put({ path })).result).rejects.toThrow(/Check its credentials/);
  await waybill.close();
  const names = (await readdir(at(''))).filter((name) => /^journal\.sqlite(-wal)?$/.test(name));
  const journal = (await Promise.all(names.map((name) => readFile(at(name), 'latin1')))).join();
  expect(journal.includes('InvalidAccessKeyId')).toBe(true);
  expect([accessKey, secretKey].filter((key) => journal.includes(key))).toEqual([]);
});

test.each([1000, 11 * MIB])(
  'a bucket copied to a disk is a folder server: %i bytes',
  async (size) => {
    const { bucket, entry } = await s3.bucket();
    const { at, path, content } = await scratch(size);
    const shares = { needed: 2, happy: 1, total: 3 };
    const put = async (url, options = {}) => {
      const waybill = await open(at, { servers: [{ ...options, url }], shares });
      const result = await (await waybill.put({ path })).result;
      await waybill.close();
      return result;
    };
    const { cap } = await put(`${entry.url}/prefix`, entry);
    await bucket.copyTo(at('copy'));
    await Promise.all([markFolder(at('copy/prefix')), markFolder(at('folder'))]);
    expect(await restore(cap, [at('copy/prefix')])).toEqual(content);
    expect(await put(at('copy/prefix'))).toMatchObject({ cap, bytesSent: 0 });

    await put(at('folder'));
    const keys = await bucket.keys();
    expect(keys).toHaveLength(3);
    for (const key of keys) {
      expect(await readFile(at(`copy/${key}`))).toEqual(
        await readFile(at(key.replace('prefix', 'folder'))),
      );
    }
  },
);
