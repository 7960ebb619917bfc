import { expect, test } from 'vitest';
import { proxyFor } from '../../../src/storage/http/proxy-address.js';

const BUCKET = new URL('https://b.s3.example.com');

test('the scheme picks the variable, and lower case comes first', () => {
  const both = { HTTPS_PROXY: 'http://secure:1', HTTP_PROXY: 'http://plain:2' };
  expect(proxyFor(BUCKET, both).host).toBe('secure');
  expect(proxyFor(new URL('http://nas'), both).host).toBe('plain');
  expect(proxyFor(BUCKET, { ...both, https_proxy: 'lower:3' }).host).toBe('lower');
  expect(proxyFor(BUCKET, { HTTP_PROXY: 'http://plain:2', HTTPS_PROXY: '' })).toBeUndefined();
});

test.each([
  ['proxy:3128', { host: 'proxy', port: 3128, secure: false, headers: {} }],
  ['https://proxy/', { host: 'proxy', port: 443, secure: true, headers: {} }],
  [
    'http://me:p%40ss@[::1]:8',
    {
      host: '::1',
      port: 8,
      secure: false,
      headers: { 'proxy-authorization': 'Basic bWU6cEBzcw==' },
    },
  ],
])('%s is a proxy', (HTTPS_PROXY, proxy) => {
  expect(proxyFor(BUCKET, { HTTPS_PROXY })).toEqual(proxy);
});

test.each(['socks5://me:hunter2@proxy', 'http://me:hunter2%@proxy', 'http://me:hunter2@'])(
  '%s is refused, and not quoted',
  (HTTPS_PROXY) => {
    const message = expect.stringMatching(/^HTTPS_PROXY is not(?!.*hunter2)/);
    expect(() => proxyFor(BUCKET, { HTTPS_PROXY })).toThrow(
      expect.objectContaining({ fault: 'permanent', message }),
    );
  },
);

test.each([
  ['*', 'b.s3.example.com', true],
  ['nas, Example.COM', 'b.s3.example.com', true],
  ['.example.com', 'b.s3.example.com', true],
  ['*.example.com', 'b.s3.example.com', true],
  ['ample.com', 'b.s3.example.com', false],
  ['example.com:443', 'example.com', true],
  ['example.com:9000', 'example.com', false],
  ['', 'example.com', false],
  [',.', 'example.com', false],
  ['10.0.0.0/8', '10.1.2.3:9000', true],
  ['10.0.0.0/8', '11.1.2.3', false],
  ['10.0.0.0/99,fd00::/8', '10.1.2.3', false],
  ['2.3', '10.1.2.3', false],
  ['::1', '[::1]:9000', true],
  ['[::1]:9000', '[::1]:9000', true],
  ['fd00::/8', '[fd12::1]', true],
])('NO_PROXY=%s covers %s: %s', (NO_PROXY, host, isCovered) => {
  const proxy = proxyFor(new URL(`https://${host}`), { HTTPS_PROXY: 'proxy:1', NO_PROXY });
  expect(proxy === undefined).toBe(isCovered);
});
