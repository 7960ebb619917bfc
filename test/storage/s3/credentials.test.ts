import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { addServer } from '../../../src/config/edit-servers.js';
import { initHome } from '../../../src/config/init-home.js';
import { bucketAddress } from '../../../src/storage/s3/bucket-address.js';
import { CredentialSource } from '../../../src/storage/s3/credentials.js';

const NAMES = { accessKeyEnv: 'KEY_ID', secretKeyEnv: 'KEY' };
const KEYS = 'aws_access_key_id = id\naws_secret_access_key = hunter2\n';
const FOUND = { accessKeyId: 'id', secretAccessKey: 'hunter2' };

let home;
const write = (name, text) => writeFile(join(home, '.aws', name), text);
const get = (options) => new CredentialSource(options).get();

beforeEach(async () => {
  home = await mkdtemp(join(tmpdir(), 'waybill-aws-'));
  await mkdir(join(home, '.aws'));
  for (const name of ['HOME', 'USERPROFILE']) vi.stubEnv(name, home);
  for (const name of ['AWS_SHARED_CREDENTIALS_FILE', 'AWS_CONFIG_FILE']) vi.stubEnv(name, '');
  for (const name of ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN']) {
    vi.stubEnv(name, 'ambient');
  }
});
afterEach(async () => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
  await rm(home, { recursive: true });
});

async function expectRefusal(options, message) {
  const error = await get(options).catch((thrown) => thrown);
  expect(error).toMatchObject({ fault: 'permanent', message: expect.stringMatching(message) });
  expect(inspect(error)).not.toContain('hunter2');
}

test('the named variables are read, and no others', async () => {
  vi.stubEnv('KEY_ID', ' id\r\n');
  await expectRefusal(NAMES, /variable KEY is not set/);
  vi.stubEnv('KEY', 'hunter2\nmore');
  await expectRefusal(NAMES, /KEY is not one line/);
  vi.stubEnv('KEY', 'hunter2');
  expect(await get(NAMES)).toStrictEqual(FOUND);
  await expectRefusal({ ...NAMES, sessionTokenEnv: 'KEY_TOKEN' }, /KEY_TOKEN is not set/);
  vi.stubEnv('KEY_TOKEN', 't');
  expect(await get({ ...NAMES, sessionTokenEnv: 'KEY_TOKEN' })).toEqual({
    ...FOUND,
    sessionToken: 't',
  });
});

test('a bucket that names no credentials gets none, and adding it warns', async () => {
  await write('credentials', `[default]\n${KEYS}`);
  await expectRefusal({}, /has no credentials/);
  await expectRefusal({ profile: 'other' }, /"other" has no keys/);
  await initHome({ home });
  expect((await addServer(home, 's3://a')).warnings).toEqual([expect.stringMatching(/no cred/)]);
  expect((await addServer(home, 's3://b?profile=p')).warnings).toEqual([]);
});

test.each([
  ['credentials', 'p', `[o]\naws_session_token=o\n[p]\n${KEYS}[q]\naws_access_key_id=q`],
  [
    'credentials',
    'p',
    `\ufeff[ p ] ; mine\r\n# aws_session_token=x\r\n${KEYS.replaceAll('\n', ' # c\r\n')}`,
  ],
  ['credentials', 'p', Buffer.from(`\ufeff[p]\r\n${KEYS}`, 'utf16le')],
  ['config', 'my p', `[profile  "my p"]\n${KEYS.replace('aws_access', 'AWS_ACCESS')}`],
  ['config', 'default', `[default]\n${KEYS}`],
])('a profile is found in %s: case %#', async (file, profile, text) => {
  await write(file, text);
  expect(await get({ profile })).toStrictEqual(FOUND);
});

test('credentials outranks config, and either can be moved', async () => {
  await write('moved', `[p]\n${KEYS}aws_session_token = a/b+c==`);
  await write('config', '[profile p]\naws_access_key_id=old\naws_secret_access_key=old');
  vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', '~/.aws/moved');
  expect(await get({ profile: 'p' })).toEqual({ ...FOUND, sessionToken: 'a/b+c==' });
  vi.stubEnv('AWS_CONFIG_FILE', home);
  await expectRefusal({ profile: 'p' }, /Cannot read .*EISDIR/);
});

test.each([
  ['credential_process = false', /uses credential_process/],
  ['sso_session = s', /uses sso_session/],
  [`role_arn = r\n${KEYS}`, /uses role_arn/],
  ['aws_access_key_id = hunter2', /aws_secret_access_key of AWS profile "p" is not set/],
  ['x'.repeat(5_000_000), /too long/],
])('a profile without keys of its own is refused: case %#', async (settings, message) => {
  await write('config', `[profile p]\n${settings}`);
  await expectRefusal({ profile: 'p' }, message);
});

test('keys that are rotated in a profile are taken up', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const source = new CredentialSource({ profile: 'p' });
  await write('credentials', `[p]\n${KEYS}`);
  await source.get();
  await write('credentials', `[p]\n${KEYS.replace('hunter2', 'new')}`);
  vi.advanceTimersByTime(11_000);
  expect((await source.get()).secretAccessKey).toBe('new');
});

test.each([
  [{}, 'https://b.s3.us-east-1.amazonaws.com/', 'us-east-1'],
  [{ region: 'cn-north-1' }, 'https://b.s3.cn-north-1.amazonaws.com.cn/', 'cn-north-1'],
  [{ url: 's3://a.b', region: 'eu-west-1' }, 'https://s3.eu-west-1.amazonaws.com/a.b', 'eu-west-1'],
  [
    { endpoint: 'https://s3.us-west-004.example.com' },
    'https://s3.us-west-004.example.com/b',
    'us-west-004',
  ],
  [{ endpoint: 'https://s3.fr-par.scw.cloud' }, 'https://s3.fr-par.scw.cloud/b', 'fr-par'],
  [{ endpoint: 'http://[::1]:9000/s3/' }, 'http://[::1]:9000/s3/b', 'us-east-1'],
  [
    { endpoint: 'https://example.com', pathStyle: false, region: 'auto' },
    'https://b.example.com/',
    'auto',
  ],
])('the bucket %j is at %s', (options, href, region) => {
  const address = bucketAddress({ url: 's3://b/p', ...options });
  expect(address.url.href).toEqual(href);
  expect(address.region).toEqual(region);
});

test.each([
  { url: 's3://' },
  { url: 's3://../x' },
  { maxParts: 0 },
  { maxParts: 1.5 },
  { maxParts: 10_001 },
  { url: 's3://b/../x' },
  { url: `s3://b/${'x'.repeat(1000)}` },
  { endpoint: 'https://id:hunter2@example.com' },
  { endpoint: 'http://127.0.0.1', pathStyle: false },
])('a malformed address is refused: case %#', (options) => {
  expect(() => bucketAddress({ url: 's3://b', ...options })).toThrow(
    expect.objectContaining({
      code: 'INVALID_CONFIG',
      message: expect.not.stringContaining('hunter2'),
    }),
  );
});

test('an identity tells stores apart, however they are addressed, and never changes', () => {
  const of = (url, options = {}) => bucketAddress({ url, ...options }).identity;
  expect(of('s3://b/p')).toBe('s3-3add22ec5b8fc438c8f4611bcb5b8bc6');
  expect(of('s3://b//p/', { region: 'eu-west-1', pathStyle: true })).toBe(of('s3://b/p'));
  const others = [
    of('s3://b/p'),
    of('s3://b/q'),
    of('s3://c/p'),
    of('s3://b/p', { endpoint: 'https://x.test' }),
  ];
  expect(new Set(others).size).toBe(4);
});
