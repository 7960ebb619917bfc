import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WaybillError } from '../../../src/errors.js';
import { mergeNurls, parseNurl } from '../../../src/storage/tahoe/nurl.js';
import { tahoeServer } from '../../../src/storage/tahoe/tahoe-server.js';
import { damaged, thrownBy } from '../../format/damage.js';

const KEY_HASH = Uint8Array.from({ length: 32 }, (_, at) => 255 - at);
const HASH = Buffer.from(KEY_HASH).toString('base64url');
const SWISSNUM = 'kzx4hq7vnt2wmb6ydj3rfc5gplsaeu2o';
const at = (location) => `pb://${HASH}@${location}/${SWISSNUM}#v=1`;
const NURL = at('grid.example:8098');

test.each([
  NURL,
  ` ${NURL}\r\n`,
  NURL.replace('#v=1', ''),
  NURL.replace('#', '/#'),
  NURL.replace('@', '=@'),
  NURL.replace('/kzx', '/%6bzx'),
  at('tcp:grid.example:8098'),
  at('tor:hidden.onion:80,tcp:grid.example:8098,grid.example:8098'),
])('%j is read', (url) => {
  const parts = { keyHash: KEY_HASH, swissnum: SWISSNUM };
  expect(parseNurl(url)).toEqual({ ...parts, locations: [{ host: 'grid.example', port: 8098 }] });
});

test('every TCP address is kept, and an IPv6 address loses its brackets', () => {
  expect(parseNurl(at('[::1]:65535,tor:x.onion:1,tcp:b.example:2')).locations).toEqual([
    { host: '::1', port: 65_535 },
    { host: 'b.example', port: 2 },
  ]);
});

test('addresses are merged only under one key and swissnum, and the oldest make room', () => {
  expect(mergeNurls(at('tcp:a:1'), at('[::1]:2,a:1'))).toBe(at('a:1,[::1]:2'));
  expect(mergeNurls(at('tcp:a:1,b:2'), at('b:2'))).toBe(at('tcp:a:1,b:2'));
  expect(mergeNurls(NURL, at('b:2').replace(SWISSNUM, 'other'))).toBeUndefined();
  expect(mergeNurls(NURL, at('b:2').replace(HASH, 'A'.repeat(43)))).toBeUndefined();
  const hints = Array.from({ length: 13 }, (_, index) => `a:${index + 1}`);
  expect(hints.map(at).reduce(mergeNurls)).toBe(at(hints.slice(1).join(',')));
});

test.each([
  ['no key hash', NURL.replace(`${HASH}@`, ''), 'INVALID_CONFIG', /all its parts/],
  ['a short key hash', NURL.replace(HASH, HASH.slice(1)), 'INVALID_CONFIG', /43 characters/],
  ['no port', at('grid.example'), 'INVALID_CONFIG', /host and port/],
  ['port 0', at('grid.example:0'), 'INVALID_CONFIG', /host and port/],
  ['port 65536', at('grid.example:65536'), 'INVALID_CONFIG', /host and port/],
  ['a bad IPv6 address', at('[1:2]:80'), 'INVALID_CONFIG', /host and port/],
  ['no swissnum', NURL.replace(SWISSNUM, ''), 'INVALID_CONFIG', /swissnum/],
  ['a line break in its swissnum', NURL.replace('#', '%0d%0a#'), 'INVALID_CONFIG', /swissnum/],
  ['a secret for a fragment', NURL.replace('v=1', SWISSNUM), 'INVALID_CONFIG', /#v=1/],
  ['a megabyte of text', at('a:1,'.repeat(2 ** 18)), 'INVALID_CONFIG', /malformed/],
  ['a later version', NURL.replace('v=1', 'v=2'), 'UNSUPPORTED', /v=2/],
  ['a Foolscap tub', `pb://${'a'.repeat(32)}@tcp:h:1/${SWISSNUM}`, 'UNSUPPORTED', /Foolscap/],
  ['the Tor scheme', NURL.replace('pb:', 'pb+tor:'), 'UNSUPPORTED', /Tor/],
  ['an onion name', at('hidden.onion:80'), 'UNSUPPORTED', /Tor/],
  ['an I2P hint', at('i2p:hidden.b32.i2p'), 'UNSUPPORTED', /I2P/],
])('an address with %s is refused, and not quoted', (_, url, code, words) => {
  const error = thrownBy(() => parseNurl(url));
  expect(error).toMatchObject({ code, message: expect.stringMatching(words) });
  expect(error.message).not.toContain(SWISSNUM);
});

test('a damaged address is read, or refused with a typed error that keeps the secret', () => {
  const property = fc.property(damaged(Buffer.from(NURL)), (bytes) => {
    const url = bytes.toString();
    const error = thrownBy(() => parseNurl(url));
    if (error === undefined) return void expect(parseNurl(url).keyHash).toHaveLength(32);
    expect(error).toBeInstanceOf(WaybillError);
    expect(error.message).not.toContain(SWISSNUM.slice(12, 20));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('a server is known by its key, wherever it listens', () => {
  const { traits } = tahoeServer({ url: NURL });
  const otherKey = NURL.replace(HASH, 'A'.repeat(43));
  expect(tahoeServer({ url: at('10.0.0.1:1') }).traits).toEqual(traits);
  expect(tahoeServer({ url: otherKey }).traits.identity).not.toBe(traits.identity);
  expect(JSON.stringify(traits)).not.toContain(SWISSNUM);
});
