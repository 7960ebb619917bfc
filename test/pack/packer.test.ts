import { createDecipheriv } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { collect, RealTimeFixture, rejection } from '../support/real-time-fixture.js';
import { content } from '../support/simulated-fixture.js';

const MIB = 2 ** 20;
const read = (waybill, cap, options?) => buffer(waybill.getStream(cap, options));

async function packAll(waybill, contents, options = {}) {
  const packer = waybill.packer({ maxDelayMs: Infinity, ...options });
  const files = [];
  for (const bytes of contents) files.push(await packer.put({ bytes }));
  await packer.close();
  return Promise.all(files.map(({ result }) => result));
}

test('every kind and size of source comes back, and the small ones share one upload', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const sizes = [0, 55, 56, 3000, 200_000, 4 * MIB + 1];
  const packer = waybill.packer({ maxDelayMs: Infinity });
  const stored = [];
  for (const [seed, size] of sizes.entries()) {
    const [a, b, c] = [0, 10, 20].map((more) => Buffer.from(content(size, seed + more)));
    stored.push(
      [a, await packer.put({ bytes: a })],
      [b, await packer.put({ path: fixture.write(`f${seed}`, b) })],
      [c, await packer.put({ stream: Readable.from([c.subarray(0, 40), c.subarray(40)]) })],
    );
  }
  await packer.close();

  const kinds = [];
  for (const [bytes, file] of stored) {
    const { cap, size } = await file.result;
    expect(size).toBe(bytes.length);
    expect((await read(waybill, cap)).equals(bytes)).toBe(true);
    kinds.push(cap.split(':')[1]);
  }
  expect(kinds.filter((_, index) => index % 3 === 0)).toEqual([
    'LIT',
    'LIT',
    'PACK',
    'PACK',
    'PACK',
    'CHK',
  ]);
  expect(await waybill.counts()).toEqual({ succeed: 1 + 3 });
  await rejection(packer.put({ bytes: content(100) }), 'CLOSED');
});

test('a member is stored as the format says, and its key opens no other', async () => {
  const waybill = await new RealTimeFixture().open();
  const contents = [content(100, 1), content(200, 2), content(100, 1)];
  const [first, second, copy] = await packAll(waybill, contents);
  expect(copy.cap).toBe(first.cap);

  const [, , key, offset, size, ...packFields] = second.cap.split(':');
  expect(offset).toBe('116');
  expect(size).toBe('200');
  const pack = await read(waybill, `URI:CHK:${packFields.join(':')}`);
  const bits = [...key].map((c) =>
    'abcdefghijklmnopqrstuvwxyz234567'.indexOf(c).toString(2).padStart(5, '0'),
  );
  const keyBytes = Buffer.from(
    bits
      .join('')
      .match(/.{8}/g)
      .map((byte) => parseInt(byte, 2)),
  );
  const decipher = createDecipheriv('aes-128-gcm', keyBytes, Buffer.alloc(12));
  decipher.setAuthTag(pack.subarray(316));
  expect(Buffer.concat([decipher.update(pack.subarray(116, 316)), decipher.final()])).toEqual(
    Buffer.from(contents[1]),
  );
  await rejection(read(waybill, `URI:PACK:${key}:0:100:${packFields.join(':')}`), 'INVALID_CAP');
});

test('a member cap works for ranges and for health, and reads little of its pack', async () => {
  const fixture = new RealTimeFixture();
  const contents = Array.from({ length: 40 }, (_, seed) => content(50_000, seed));
  const results = await packAll(await fixture.open(), contents);
  const waybill = await fixture.open();
  const { cap } = results[20];

  expect(await read(waybill, cap, { offset: 10, length: 5 })).toEqual(
    Buffer.from(contents[20].subarray(10, 15)),
  );

  const reads = fixture.requests.filter(({ method }) => method === 'read');
  expect(reads.reduce((sum, { length }) => sum + length, 0)).toBeLessThan(400_000);
  expect(new Set(results.map((result) => waybill.health.verifyCap(result.cap))).size).toBe(1);
  expect(await waybill.health.check(cap, { verify: true })).toMatchObject({ healthy: true });
});

test('a pack closes by size, by time and on request', async () => {
  const waybill = await new RealTimeFixture().open();
  const bySize = await packAll(
    waybill,
    [1, 2, 3, 4, 5].map((seed) => content(1000, seed)),
    { packBytes: 2000 },
  );
  expect(bySize.map(({ id }) => bySize.findIndex((other) => other.id === id))).toEqual([
    0, 0, 2, 2, 4,
  ]);

  const timed = await waybill.packer({ maxDelayMs: 1 }).put({ bytes: content(100, 6) });
  expect(await timed.result).toMatchObject({ happiness: 3 });

  const packer = waybill.packer({ maxDelayMs: Infinity });
  void packer.put({ bytes: content(100, 7) });
  await packer.flush();
  expect(await waybill.counts()).toEqual({ succeed: 5 });
});

test('put waits while packs pile up, and an abort ends every wait', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const stop = new AbortController();
  const packer = waybill.packer({ packBytes: 100, signal: stop.signal });
  const hung = fixture.hangWrites(4);
  const puts = Array.from({ length: 30 }, (_, seed) => packer.put({ bytes: content(200, seed) }));
  const outcomes = Promise.allSettled(puts.map(async (put) => (await put).result));
  await hung;
  expect(await collect(waybill.uploads())).toHaveLength(4);

  stop.abort();

  const codes = (await outcomes).map(({ reason }) => reason?.code);
  expect(new Set(codes)).toEqual(new Set(['PAUSED', 'ABORTED']));
});

test('a member gets no cap unless its pack is confirmed', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  fixture.memories[0].readOnly = true;
  const packer = waybill.packer({ maxDelayMs: 0 });
  const { result } = await packer.put({ bytes: content(100) });
  await rejection(result, 'UNHAPPY');
  await rejection(packer.close(), 'UNHAPPY');
});

test('bad input is refused with its cause', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  expect(() => waybill.packer({ packBytes: 0 })).toThrow(/"packBytes"/);
  const packer = waybill.packer();
  await rejection(packer.put({}), 'INVALID_ARGUMENT');
  await rejection(packer.put({ path: fixture.at('missing') }), 'SOURCE_NOT_FOUND');
  await packer.close();
  expect(await waybill.counts()).toEqual({});
});
