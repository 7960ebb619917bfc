import * as fs from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { content } from '../support/rig.js';
import { rejection, LiveRig } from '../support/live-rig.js';

const SPOOL = 'journal.sqlite.spool';
const spooled = (rig) => (fs.existsSync(rig.at(SPOOL)) ? fs.readdirSync(rig.at(SPOOL)) : []);
const untilSpooled = (rig) => expect.poll(() => spooled(rig), { timeout: 30_000 }).toHaveLength(1);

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
    const rig = new LiveRig();
    const bytes = content(size);
    const own = ownSource(bytes);
    const waybill = await rig.open({ sources: { own: () => own } });
    const path = rig.write('file', bytes);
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
    expect(spooled(rig)).toEqual([]);
  },
);

test('a spool is private, outlives its process, and goes when the upload ends', async () => {
  const rig = new LiveRig();
  const first = await rig.open();
  const hung = rig.hangWrites(3);
  const bytes = content(100_000, 1);
  const kept = await first.put({ bytes });
  bytes.fill(0);
  const small = await first.put({ stream: Readable.from(['é'.repeat(100)]) });
  const dropped = await first.put({ stream: Readable.from([content(100_000, 2)]) });
  await hung;
  expect(fs.statSync(rig.at(SPOOL)).mode & 0o777).toBe(0o700);
  expect(fs.statSync(rig.at(`${SPOOL}/${kept.id}`)).mode & 0o777).toBe(0o600);
  expect(fs.statSync(rig.at('journal.sqlite')).mode & 0o777).toBe(0o600);
  await dropped.cancel();
  await first.close();
  await rejection(small.result, 'PAUSED');
  expect(spooled(rig)).toEqual([kept.id]);

  rig.fault = undefined;
  const second = await rig.open();
  const read = async ({ result }) => buffer(second.getStream((await result).cap));
  const restored = await Promise.all((await second.resume()).map(read));

  expect(restored).toEqual([content(100_000, 1), Buffer.from('é'.repeat(100))]);
  expect(spooled(rig)).toEqual([]);
});

test("what a crash left in the spool is swept by the next put, but not another's fresh file", async () => {
  const rig = new LiveRig();
  const first = await rig.open();
  const { id } = await (await first.put({ bytes: content(10) })).result;
  rig.write(`${SPOOL}/${id}`, 'finished');
  fs.utimesSync(rig.write(`${SPOOL}/abandoned`, 'old'), 1, 1);
  rig.write(`${SPOOL}/growing`, 'new');
  await (await rig.open()).put({ bytes: content(10) });
  expect(spooled(rig)).toEqual(['growing']);
});

test('a stream that fails stores nothing, even if it fails before it is read', async () => {
  const rig = new LiveRig();
  const waybill = await rig.open();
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
  expect(spooled(rig)).toEqual([]);
});

test.each(['ABORTED', 'CLOSED'])('a stalled stream is let go when %s', async (code) => {
  const rig = new LiveRig();
  const waybill = await rig.open();
  const [stream, stop] = [new PassThrough(), new AbortController()];
  stream.write(content(100_000));
  const refused = rejection(waybill.put({ stream, signal: stop.signal }), code);
  await untilSpooled(rig);

  if (code === 'CLOSED') await waybill.close();
  else stop.abort();

  await refused;
  expect(stream.destroyed).toBe(true);
  expect(spooled(rig)).toEqual([]);
});

test('a registered source waits for a process that registers it, and goes on there', async () => {
  const rig = new LiveRig();
  const bytes = content(100_000);
  const first = await rig.open({ sources: { tape: () => ownSource(bytes) } });
  const hung = rig.hangWrites();
  const { id } = await first.put({ source: { name: 'tape', ref: { slot: 7 } } });
  await hung;
  await first.close();
  rig.fault = undefined;

  const second = await rig.open();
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
  const rig = new LiveRig();
  const path = rig.write('file', content(100_000));
  const first = await rig.open();
  await Promise.all([rig.hangWrites(), first.put({ path })]);
  await first.close();
  rig.fault = undefined;
  const edited = edit(content(100_000));
  rig.write('file', edited);

  const second = await rig.open();
  await rejection((await second.put({ path })).result, 'SOURCE_CHANGED');
  const { cap } = await (await second.put({ path })).result;

  expect(await buffer(second.getStream(cap))).toEqual(edited);
  expect(rig.reservations).toEqual([]);
});
