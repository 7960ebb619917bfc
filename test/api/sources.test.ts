import * as fs from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { content } from '../support/simulated-fixture.js';
import { rejection, RealTimeFixture } from '../support/real-time-fixture.js';

const SPOOL = 'journal.sqlite.spool';
const spooled = (fixture) =>
  fs.existsSync(fixture.at(SPOOL)) ? fs.readdirSync(fixture.at(SPOOL)) : [];
const untilSpooled = (fixture) =>
  expect.poll(() => spooled(fixture), { timeout: 30_000 }).toHaveLength(1);

function ownSource(bytes) {
  const read = async (into, position) => bytes.copy(into, 0, position, position + 5000);
  return { size: bytes.length, read, close: vi.fn(async () => {}) };
}

async function* reusingItsBuffer(bytes) {
  const chunk = Buffer.alloc(30_000);
  for (let at = 0; at < bytes.length; at += chunk.length) {
    yield chunk.subarray(0, bytes.copy(chunk, 0, at));
  }
}

test.each([0, 55, 65_536, 150_000])(
  'every kind of source of %i bytes has one cap',
  async (size) => {
    const fixture = new RealTimeFixture();
    const bytes = content(size);
    const own = ownSource(bytes);
    const waybill = await fixture.open({ sources: { own: () => own } });
    const path = fixture.write('file', bytes);
    const requests = [
      { path },
      { bytes: new Uint8Array(bytes) },
      { stream: fs.createReadStream(path) },
      { stream: new Blob([bytes]).stream() },
      { stream: reusingItsBuffer(bytes) },
      { source: { name: 'own' } },
    ];

    const caps = new Set();
    for (const request of requests) caps.add((await (await waybill.put(request)).result).cap);

    expect(caps.size).toBe(1);
    expect(await buffer(waybill.getStream([...caps][0]))).toEqual(bytes);
    expect(own.close).toHaveBeenCalledTimes(1);
    expect(spooled(fixture)).toEqual([]);
  },
);

test('a spool is private, outlives its process, and goes when the upload ends', async () => {
  const fixture = new RealTimeFixture();
  const first = await fixture.open();
  const hung = fixture.hangWrites(3);
  const bytes = content(100_000, 1);
  const kept = await first.put({ bytes });
  bytes.fill(0);
  const small = await first.put({ stream: Readable.from(['é'.repeat(100)]) });
  const dropped = await first.put({ stream: Readable.from([content(100_000, 2)]) });
  await hung;
  expect(fs.statSync(fixture.at(SPOOL)).mode & 0o777).toBe(0o700);
  expect(fs.statSync(fixture.at(`${SPOOL}/${kept.id}`)).mode & 0o777).toBe(0o600);
  expect(fs.statSync(fixture.at('journal.sqlite')).mode & 0o777).toBe(0o600);
  await dropped.cancel();
  await first.close();
  await rejection(small.result, 'PAUSED');
  expect(spooled(fixture)).toEqual([kept.id]);

  fixture.fault = undefined;
  const second = await fixture.open();
  const read = async ({ result }) => buffer(second.getStream((await result).cap));
  const restored = await Promise.all((await second.resume()).map(read));

  expect(restored).toEqual([content(100_000, 1), Buffer.from('é'.repeat(100))]);
  expect(spooled(fixture)).toEqual([]);
});

test("what a crash left in the spool is swept by the next put, but not another's fresh file", async () => {
  const fixture = new RealTimeFixture();
  const first = await fixture.open();
  const { id } = await (await first.put({ bytes: content(10) })).result;
  fixture.write(`${SPOOL}/${id}`, 'finished');
  fs.utimesSync(fixture.write(`${SPOOL}/abandoned`, 'old'), 1, 1);
  fixture.write(`${SPOOL}/growing`, 'new');
  await (await fixture.open()).put({ bytes: content(10) });
  expect(spooled(fixture)).toEqual(['growing']);
});

test('a stream that fails stores nothing, even if it fails before it is read', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  async function* broken() {
    yield content(100_000);
    throw new Error('the tape snapped');
  }
  const failed = new PassThrough().destroy(new Error('at once'));
  await rejection(waybill.put({ stream: failed }), 'SOURCE_UNREADABLE');
  const error = await rejection(waybill.put({ stream: broken() }), 'SOURCE_UNREADABLE');
  expect(error.message).toContain('the tape snapped');
  await rejection(waybill.put({ stream: Readable.from([{}]) }), 'INVALID_ARGUMENT');
  expect(await waybill.counts()).toEqual({});
  expect(spooled(fixture)).toEqual([]);
});

test.each(['ABORTED', 'CLOSED'])('a stalled stream is let go when %s', async (code) => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const stream = new PassThrough();
  const stop = new AbortController();
  stream.write(content(100_000));
  const refused = rejection(waybill.put({ stream, signal: stop.signal }), code);
  await untilSpooled(fixture);

  if (code === 'CLOSED') await waybill.close();
  else stop.abort();

  await refused;
  expect(stream.destroyed).toBe(true);
  expect(spooled(fixture)).toEqual([]);
});

test('a registered source waits for a process that registers it, and goes on there', async () => {
  const fixture = new RealTimeFixture();
  const bytes = content(100_000);
  const first = await fixture.open({ sources: { tape: () => ownSource(bytes) } });
  const hung = fixture.hangWrites();
  const { id } = await first.put({ source: { name: 'tape', ref: { slot: 7 } } });
  await hung;
  await first.close();
  fixture.fault = undefined;

  const second = await fixture.open();
  await rejection(second.put({ source: { name: 'tape' } }), 'NOT_REGISTERED');
  await rejection((await second.resume(id)).result, 'NOT_REGISTERED');
  const open = vi.fn(() => ownSource(bytes));
  second.registerSource('tape', open);
  const { cap } = await (await second.resume(id)).result;

  expect(open.mock.calls).toEqual([[{ slot: 7 }]]);
  expect(await buffer(second.getStream(cap))).toEqual(bytes);
});

test.each([
  ['its start', (bytes) => Buffer.concat([Buffer.from('new'), bytes.subarray(3)])],
  ['its size', (bytes) => bytes.subarray(1)],
])('a change to %s during a pause is refused, and the next put stores it', async (_, edit) => {
  const fixture = new RealTimeFixture();
  const path = fixture.write('file', content(100_000));
  const first = await fixture.open();
  await Promise.all([fixture.hangWrites(), first.put({ path })]);
  await first.close();
  fixture.fault = undefined;
  const edited = edit(content(100_000));
  fixture.write('file', edited);

  const second = await fixture.open();
  await rejection((await second.put({ path })).result, 'SOURCE_CHANGED');
  const { cap } = await (await second.put({ path })).result;

  expect(await buffer(second.getStream(cap))).toEqual(edited);
  expect(fixture.reservations).toEqual([]);
});
