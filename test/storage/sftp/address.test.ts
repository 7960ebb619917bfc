import { existsSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addServer, listServers } from '../../../src/index.js';
import { StorageError } from '../../../src/storage/storage-error.js';
import { PacketSplitter } from '../../../src/storage/sftp/packets.js';
import { parseSftpAddress } from '../../../src/storage/sftp/sftp-address.js';
import { parseEntry } from '../../../src/config/server-entry.js';
import { refusal, scratch } from '../../config/scratch.js';

test.each([
  ['sftp://me@nas/srv/waybill', { user: 'me', host: 'nas', port: undefined, path: '/srv/waybill' }],
  ['SFTP://nas:23//a/./b/', { user: undefined, port: 23, path: '/a/b', url: 'sftp://nas:23/a/b' }],
  ['sftp://nas/~/backups', { path: './backups' }],
  ['sftp://nas/~', { path: '.' }],
  ['sftp://nas/', { path: '/' }],
  ['sftp://me%40example.org@[::1]:22/x', { user: 'me@example.org', host: '::1', port: 22 }],
  ['sftp://nas/my disk/%3F%25/é%20', { path: '/my disk/?%/é ' }],
])('%s is read, and reads the same when written back', (url, parts) => {
  const address = parseSftpAddress(url);
  expect(address).toMatchObject(parts);
  expect(parseSftpAddress(parseEntry(address.url, '.').address)).toEqual(address);
});

test.each([
  ['sftp://me:hunter2@nas/x', /password does not belong/],
  ['sftp://me@nas/x?password=hunter2', /password does not belong/],
  ['sftp://me:hunter2/@nas/x', /not a port/],
  ['sftp://-v/x', /host is not a name/],
  ['sftp://-v@nas/x', /user must begin/],
  ['sftp://%2Dv@nas/x', /user must begin/],
  ['sftp://a b@nas/x', /user must begin/],
  ['sftp://a$b/x', /host is not a name/],
  ['sftp://[nas]/x', /host is not a name/],
  ['sftp://nas:0/x', /not a port/],
  ['sftp://me@nas:/srv', /not a port/],
  ['sftp://me@nas:backups', /not a port/],
  ['sftp://nas', /no path/],
  ['sftp://nas/50%', /%25/],
  ['sftp://nas/a%0Ab', /control character/],
  ['sftp:me@nas:/srv', /must start with sftp:\/\//],
  ['sftp://nas/x?region=eu', /not an option of sftp servers/],
])('%s is refused', (url, words) => {
  expect(() => parseEntry(url, '.')).toThrow(words);
  expect(() => parseEntry(url, '.')).not.toThrow(/hunter2/);
});

test('a bad URL makes no home, and a listed server is shown without being contacted', async () => {
  const { home, at, write } = scratch();
  await refusal(addServer(home, 'sftp://me:hunter2@127.0.0.1/x'));
  expect(existsSync(home)).toBe(false);
  write('home/config.yaml', 'servers:\n  - sftp://me@nas.invalid/srv/?ssh-config=ssh\n');
  expect(await listServers(home)).toMatchObject([
    { id: 'nas.invalid', kind: 'sftp', location: 'sftp://me@nas.invalid/srv' },
  ]);
  expect(parseEntry('sftp://nas/x?sshConfig=ssh', home).options.sshConfig).toBe(at('home/ssh'));
});

test('packets come out the same however the stream is cut', () => {
  const packets = fc.array(fc.uint8Array({ maxLength: 40 }), { minLength: 1, maxLength: 5 });
  const property = fc.property(packets, fc.integer({ min: 1, max: 60 }), (payloads, step) => {
    const stream = Buffer.concat(
      payloads.flatMap((bytes) => [
        Buffer.of(0, 0, 0, 5 + bytes.length, 103, 0, 0, 0, bytes.length),
        bytes,
      ]),
    );
    const splitter = new PacketSplitter();
    const read = [];
    for (let at = 0; at < stream.length; at += step) {
      read.push(...splitter.split(stream.subarray(at, at + step)));
    }
    expect(read.map((packet) => Uint8Array.from(packet.bytes()))).toEqual(payloads);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ['is empty', '00000000'],
  ['claims 4 GiB', 'ffffffff69'],
  ['lacks its size', '000000056900000001'],
  ['claims endless attributes', '000000096980000000ffffffff'],
])('a packet that %s is a storage error', (_, hex) => {
  const read = () => [...new PacketSplitter().split(Buffer.from(hex, 'hex'))][0].attributes();
  expect(read).toThrow(StorageError);
});
