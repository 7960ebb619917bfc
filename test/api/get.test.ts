import { once } from 'node:events';
import * as fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { content } from '../support/simulated-fixture.js';
import { rejection, RealTimeFixture } from '../support/real-time-fixture.js';

const BYTES = content(100_000);

/** A stored file, and a Waybill that has only the servers. */
async function withFile() {
  const fixture = new RealTimeFixture();
  const writer = await fixture.open({ journal: fixture.at('home/journal'), segmentSize: 16_384 });
  const { cap } = await (await writer.put({ bytes: BYTES })).result;
  fs.mkdirSync(fixture.at('out'));
  return { fixture, cap, waybill: await fixture.open({ journal: undefined, secrets: undefined }) };
}

test('a file and its ranges are read with the servers alone', async () => {
  const { fixture, cap, waybill } = await withFile();
  const progress = [];
  const onProgress = (step) => progress.push(step);
  expect(await waybill.get(cap, fixture.at('out/file'), { onProgress })).toEqual({
    bytes: 100_000,
  });
  expect(fs.readFileSync(fixture.at('out/file'))).toEqual(BYTES);
  expect(progress.at(-1)).toEqual({ bytes: 100_000, totalBytes: 100_000 });

  const ranges = [
    [0, 0],
    [1, 1],
    [16_383, 2],
    [17, 50_000],
    [99_999, 9],
    [100_000, 1],
    [2e5, 1],
  ];
  for (const [offset, length] of ranges) {
    const range = await buffer(waybill.getStream(cap, { offset, length }));
    expect(range).toEqual(BYTES.subarray(offset, offset + length));
  }
  await waybill.get(cap, fixture.at('out/file'), { offset: 90_001 });
  expect(fs.readFileSync(fixture.at('out/file'))).toEqual(BYTES.subarray(90_001));
  const hello = waybill.getStream('URI:LIT:nbswy3dp', { offset: 1, length: 3 });
  expect(`${await buffer(hello)}`).toBe('ell');
});

test('a get that fails half way leaves no output, and keeps the file that was there', async () => {
  const { fixture, cap, waybill } = await withFile();
  for (const memory of fixture.memories) memory.corrupt(memory.holdings()[0], 45_000);
  fixture.write('out/old', 'old');

  await rejection(waybill.get(cap, fixture.at('out/new')), 'UNRECOVERABLE');
  await rejection(waybill.get(cap, fixture.at('out/old')), 'UNRECOVERABLE');
  await rejection(buffer(waybill.getStream(cap)), 'UNRECOVERABLE');

  expect(fs.readdirSync(fixture.at('out'))).toEqual(['old']);
  expect(fs.readFileSync(fixture.at('out/old'), 'utf8')).toBe('old');
});

test('a file that is replaced keeps its mode, and a bad place is named', async () => {
  const { fixture, cap, waybill } = await withFile();
  fs.chmodSync(fixture.write('out/private', 'old'), 0o600);
  await waybill.get(cap, fixture.at('out/private'));
  expect(fs.statSync(fixture.at('out/private'))).toMatchObject({ mode: 0o100600, size: 100_000 });
  await rejection(waybill.get(cap, fixture.at('out')), 'OUTPUT_FAILED');
  await rejection(waybill.get(cap, fixture.at('absent/file')), 'OUTPUT_FAILED');
});

test('an abort, a destroy and a close each end a read that hangs', async () => {
  const { fixture, cap, waybill } = await withFile();
  const hanging = () =>
    new Promise((resolve) => {
      fixture.fault = ({ method }) =>
        method === 'read' ? (resolve(), { type: 'hang' }) : undefined;
    });

  const stop = new AbortController();
  const aborted = rejection(
    waybill.get(cap, fixture.at('out/a'), { signal: stop.signal }),
    'ABORTED',
  );
  await hanging();
  stop.abort();
  await aborted;

  const stream = waybill.getStream(cap).resume();
  await hanging();
  await once(stream.destroy(), 'close');

  const reads = [waybill.get(cap, fixture.at('out/b')), buffer(waybill.getStream(cap))];
  const closed = reads.map((read) => rejection(read, 'ABORTED'));
  await hanging();
  await waybill.close();
  expect(fs.readdirSync(fixture.at('out'))).toEqual([]);
  await Promise.all(closed);
});
