import { execFileSync } from 'node:child_process';
import dns from 'node:dns';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { connect as connectTcp } from 'node:net';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createServer } from 'node:tls';
import { inspect } from 'node:util';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { addServer, initHome } from '../../../dist/src/index.js';
import { newCall, ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { s3Error } from '../../support/s3-proxy.js';
import { MIB, scratch, startPut, useRadosgw } from './fixture.js';

const s3 = useRadosgw();
const failure = (request) =>
  request.then(
    () => expect.unreachable(),
    (error) => error,
  );
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test.each([
  ['TEST_S3_KEY_ID', /InvalidAccessKeyId.*Check its credentials/],
  ['TEST_S3_KEY', /SignatureDoesNotMatch.*Check its credentials/],
])('a wrong %s is refused for good', async (variable, message) => {
  const { server } = await s3.bucket();
  vi.stubEnv(variable, 'hunter2hunter2');
  const error = await failure(server.describe(newCall()));
  expect(error).toMatchObject({ fault: 'permanent', httpStatus: 403 });
  expect(error.message).toMatch(message);
  expect(inspect(error)).not.toContain('hunter2');
});

test('credentials that a server echoes stay out of the error', async () => {
  const { server, proxy } = await s3.bucket();
  const { accessKey, secretKey } = s3.real;
  proxy.once('ListObjects', s3Error(403, accessKey, `Saw ${accessKey} and ${secretKey}`));
  const { message } = await failure(server.describe(newCall()));
  expect(message).toMatch(/\(HTTP 403 \[secret]\).*Saw \[secret] and \[secret]$/);
});

test('a profile signs requests', async () => {
  const { connect } = await s3.bucket();
  const { at } = await scratch(0);
  const { accessKey, secretKey } = s3.real;
  await writeFile(
    at('keys'),
    `[b]\naws_access_key_id=${accessKey}\naws_secret_access_key=${secretKey}`,
  );
  vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', at('keys'));
  vi.stubEnv('AWS_CONFIG_FILE', at('none'));
  const server = connect({ profile: 'b', accessKeyEnv: undefined, secretKeyEnv: undefined });
  await new ShareFixture(server, 'small').finish(0);
});

test('a missing bucket is an error of every request, and never an empty one', async () => {
  const { bucket, server, small, large } = await s3.bucket();
  await bucket.ask('DELETE');
  const requests = [
    () => server.describe(newCall()),
    () => server.discard(small.share(0), '', newCall()),
    () => small.list(),
    () => small.append(0, 0),
    () => small.read(0, 0, 1),
    () => large.allocate(0),
    () => large.probe(0),
    () => large.abort(0),
  ];
  for (const request of requests) {
    const { fault, message } = await failure(request());
    expect(fault).toBe('permanent');
    expect(message).toEqual(expect.stringContaining('Create the bucket'));
  }
});

test('a bucket at its quota is full', async () => {
  const { bucket, small } = await s3.bucket();
  const quota = ['--quota-scope=bucket', `--bucket=${bucket.name}`];
  await s3.real.admin('quota', 'set', ...quota, '--max-size=1024');
  await s3.real.admin('quota', 'enable', ...quota);
  await small.assertFails(small.append(0, 0), 'full');
});

test.each([-3, 3])('a clock that is %i hours out costs one request', async (hours) => {
  const { small, operations } = await s3.bucket();
  vi.useFakeTimers({
    toFake: ['Date'],
    now: Date.now() + hours * 3600_000,
    shouldAdvanceTime: true,
  });
  const { fault, message } = await failure(small.list());
  expect(fault).toBe('transient');
  expect(message).toEqual(expect.stringContaining('RequestTimeTooSkewed'));
  expect(operations()).toHaveLength(1);
  await small.finish(0);
});

test('the server checks the bytes that it is sent', async () => {
  const { bucket, proxy, small, large } = await s3.bucket();
  await large.begin(0, 0);
  for (const [trial, operation] of [
    [small, 'Put'],
    [large, 'PutPart'],
  ]) {
    proxy.once(operation, 'flip-bit');
    const { fault, message } = await failure(trial.append(0, 0));
    expect(fault).toBe('transient');
    expect(message).toEqual(expect.stringContaining('BadDigest'));
    expect(await trial.list()).toEqual([]);
  }
  expect(await bucket.parts((await bucket.uploads())[0])).toEqual([]);
});

test.each([
  [s3Error(503, 'SlowDown'), 'transient', /SlowDown/],
  [{ status: 429, body: 'Easy' }, 'transient', /HTTP 429/],
  [s3Error(400, 'RequestTimeout'), 'transient', /RequestTimeout/],
  [s3Error(400, 'ExpiredToken'), 'permanent', /Renew/],
  [{ ...s3Error(200, 'InternalError'), headers: { etag: '"a"' } }, 'transient', /InternalError/],
  [{ status: 200, body: '' }, 'transient', /no ETag/],
  [{ status: 301, headers: { 'x-amz-bucket-region': 'eu-west-3' } }, 'permanent', /to eu-west-3/],
])('a write that is answered %j is sent once, and is %s', async (answer, fault, message) => {
  const { proxy, small, operations } = await s3.bucket();
  proxy.once('Put', answer);
  const error = await failure(small.append(0, 0));
  expect(error).toMatchObject({
    fault,
    httpStatus: answer.status,
    message: expect.stringMatching(message),
  });
  expect(operations()).toEqual(['Put']);
});

test.each(["my backups/été (1)+2 & it's*", '100%25/a=b;c~'])(
  'the prefix %s is kept',
  async (prefix) => {
    const { bucket, connect } = await s3.bucket();
    const trial = new ShareFixture(connect({ url: `s3://${bucket.name}/${prefix}` }), 'large');
    await trial.begin(0, 1);
    await trial.finish(0);
    const keys = (await bucket.keys()).map((key) => key.replace('&apos;', "'"));
    expect(keys.map((key) => key.split('/shares/')[0])).toEqual([prefix]);
  },
);

test('a bucket can be addressed by its host name', async () => {
  const { bucket, connect } = await s3.bucket();
  const lookup = vi
    .spyOn(dns, 'lookup')
    .mockImplementation((_host, _options, done) =>
      done(null, [{ address: '127.0.0.1', family: 4 }]),
    );
  const server = connect({ endpoint: `http://s3.test:${s3.real.port}`, pathStyle: false });
  await new ShareFixture(server, 'large').finish(0);
  expect(lookup.mock.calls[0][0]).toBe(`${bucket.name}.s3.test`);
  expect(await bucket.keys()).toHaveLength(1);
});

test('other objects beside the shares are not taken for shares', async () => {
  const { bucket, small } = await s3.bucket();
  await small.store(4);
  const [key] = await bucket.keys();
  for (const name of ['', '04', '256', '5.tmp', '6/7']) {
    await bucket.ask('PUT', key.replace(/4$/, name), {}, Buffer.alloc(1));
  }
  expect(await small.list()).toEqual([4]);
});

test('HTTPS needs a certificate that is trusted', async () => {
  const { bucket, entry, connect } = await s3.bucket();
  const { at, path } = await scratch(6 * MIB);
  const request =
    'req -x509 -newkey rsa:2048 -nodes -subj /CN=s3 -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-keyout', at('key'), '-out', at('cert')], {
    stdio: 'pipe',
  });
  const tls = createServer(
    { key: await readFile(at('key')), cert: await readFile(at('cert')) },
    (socket) => pipeline(socket, connectTcp(s3.real.port, '127.0.0.1'), socket, () => undefined),
  );
  await once(tls.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void tls.close());
  const endpoint = `https://127.0.0.1:${tls.address().port}`;
  const { fault, message } = await failure(connect({ endpoint }).describe(newCall()));
  expect(fault).toBe('permanent');
  expect(message).toEqual(expect.stringContaining('NODE_EXTRA_CA_CERTS'));

  vi.stubEnv('NODE_EXTRA_CA_CERTS', at('cert'));
  await initHome({ home: at('home'), needed: 1, happy: 1, total: 1 });
  await addServer(at('home'), entry.url, { ...entry, endpoint });
  expect(JSON.parse(await text(startPut(at('home'), path).stdout)).state).toBe('succeed');
  expect(await bucket.keys()).toHaveLength(1);
});

test('a request does not queue behind many slow ones', async () => {
  const { server, proxy, small } = await s3.bucket();
  proxy.decide = ({ operation }) => operation === 'Put' && new Promise(() => undefined);
  for (let share = 0; share < 160; share++) small.append(share, 0).catch(() => undefined);
  await vi.waitUntil(() => proxy.log.length === 160, { timeout: 60_000 });
  expect((await server.describe(newCall())).httpStatus).toBe(200);
});

test('a refusal that comes while a part is still being sent is heard', async () => {
  const { bucket, connect } = await s3.bucket();
  const trial = new ShareFixture(connect(bucket.options()), 'large');
  for (let round = 0; round < 10; round++) {
    await trial.begin(0, 0);
    vi.stubEnv('TEST_S3_KEY', 'wrong');
    await trial.assertFails(trial.append(0, 0), 'permanent');
    vi.unstubAllEnvs();
    const [{ key, id }] = await bucket.uploads();
    await bucket.ask('DELETE', key, { uploadId: id });
    expect(await trial.append(0, 0)).toBe('gone');
  }
});
