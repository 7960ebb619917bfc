import { describe, expect, test } from 'vitest';
import { WaybillError } from '../../../src/errors.js';
import { content, SimulatedFixture } from '../../support/simulated-fixture.js';

const FILE = content(300_000);

async function halfway(options = {}, putOptions = {}) {
  const fixture = new SimulatedFixture();
  const waybill = fixture.open({ limit: 10_000, ...options });
  const bytes = Buffer.from(FILE);
  const upload = await fixture.start(waybill, bytes, putOptions);
  await fixture.until(upload, 0.5);
  return { fixture, waybill, upload, bytes };
}

describe('pause and cancel', () => {
  test('a pause is prompt and keeps the allocations; the same put goes on', async () => {
    const { fixture, waybill, upload } = await halfway();
    const askedAt = fixture.clock.now();
    expect(await fixture.run(upload.pause())).toMatchObject({ state: 'pause', updatedAt: askedAt });
    await expect(upload.result).rejects.toMatchObject({ code: 'PAUSED' });
    expect(fixture.reservations).toHaveLength(10);

    const result = await fixture.put(FILE, waybill);
    expect(result).toMatchObject({ id: upload.id, state: 'succeed' });
    expect(result.bytesSent).toBeLessThanOrEqual(result.plannedBytes / 2);
  });

  test.each([
    [undefined, 'pause', 10],
    ['cancel', 'cancel', 0],
  ])('an abort with onAbort %s leads to %s', async (onAbort, state, reserved) => {
    const controller = new AbortController();
    const { fixture, upload } = await halfway({}, { signal: controller.signal, onAbort });
    controller.abort();
    expect(await fixture.run(upload.outcome)).toMatchObject({ state });
    expect(fixture.reservations).toHaveLength(reserved);
  });

  test.each(['pause', 'cancel'])('another process can %s a running upload', async (action) => {
    const { fixture, upload } = await halfway();
    expect(await fixture.run(fixture.open()[action](upload.id))).toMatchObject({ state: action });
    expect(await fixture.run(upload.outcome)).toMatchObject({ state: action });
    expect(fixture.reservations).toHaveLength(action === 'pause' ? 10 : 0);
  });

  test('a paused upload can be cancelled', async () => {
    const { fixture, upload } = await halfway();
    await fixture.run(upload.pause());
    expect(await fixture.run(upload.cancel())).toMatchObject({ error: { code: 'CANCELLED' } });
    expect(fixture.reservations).toEqual([]);
  });

  test('a cancel that crashes halfway is finished by the next process', async () => {
    const { fixture, waybill, upload } = await halfway();
    for (const server of fixture.servers.slice(5)) server.fault = () => ({ type: 'hang' });
    void upload.cancel();
    await fixture.clock.pass(1000);
    waybill.kill();
    expect(fixture.reservations).toHaveLength(5);

    for (const server of fixture.servers) server.fault = undefined;
    const [resumed] = await fixture.run(fixture.open().resume());
    expect(await fixture.run(resumed.outcome)).toMatchObject({ state: 'cancel', unreleased: [] });
    expect(fixture.reservations).toEqual([]);
  });

  test('close pauses what runs, leaves the queue, and leaves no timer', async () => {
    const { fixture, waybill, upload } = await halfway({ concurrency: 1 });
    const queued = await fixture.start(waybill, content(1000), {}, 'other');
    await fixture.run(waybill.close());
    expect(fixture.clock.pendingTimers).toBe(0);
    await expect(queued.result).rejects.toMatchObject({ code: 'PAUSED' });
    await expect(waybill.resume()).rejects.toMatchObject({ code: 'CLOSED' });

    const resumed = await fixture.run(fixture.open().resume());
    const results = await fixture.run(Promise.all(resumed.map(({ result }) => result)));
    expect(results.map(({ id }) => id)).toEqual([upload.id, queued.id]);
  });
});

describe('a changed source', () => {
  test.each([
    ['ahead of the sending', FILE.length - 1],
    ['behind it', 0],
  ])('%s fails a resumed upload, and the next put stores it', async (_, position) => {
    const { fixture, waybill, upload, bytes } = await halfway();
    waybill.kill();
    bytes[position] ^= 1;

    const failed = await fixture.put(bytes);
    expect(failed).toMatchObject({ id: upload.id, error: { code: 'SOURCE_CHANGED' } });
    expect(fixture.reservations).toEqual([]);
    expect(fixture.servers.flatMap(({ memory }) => memory.holdings())).toEqual([]);
    expect(await fixture.get((await fixture.put(bytes)).cap)).toEqual(bytes);
  });

  test('of another size does too', async () => {
    const { fixture, waybill } = await halfway();
    waybill.kill();
    expect((await fixture.put(FILE.subarray(1))).error.code).toBe('SOURCE_CHANGED');
    expect(fixture.reservations).toEqual([]);
  });
});

describe('several processes', () => {
  test('two puts of one content at once both succeed, and it is sent once', async () => {
    const { fixture, upload } = await halfway();
    const second = await fixture.put(FILE);
    const first = await fixture.run(upload.result);
    expect(second).toMatchObject({ cap: first.cap, happiness: 10, bytesSent: 0 });
    expect(second.id).not.toBe(first.id);
  });

  test('two homes that send one content at once both succeed', async () => {
    const { fixture, upload } = await halfway();
    const other = new SimulatedFixture();
    Object.assign(other, { clock: fixture.clock, servers: fixture.servers });
    const secrets = () => ({ convergence: Buffer.alloc(32, 1), secret: Buffer.alloc(32, 9) });
    const second = await other.put(FILE, other.open({ secrets }));
    expect(second).toMatchObject({ cap: (await fixture.run(upload.result)).cap, happiness: 10 });
    expect(fixture.reservations).toEqual([]);
  });

  test('a live owner keeps its upload', async () => {
    const { fixture, upload } = await halfway();
    expect(await fixture.run(fixture.open().resume())).toEqual([]);
    const taking = fixture.run(fixture.open().resume(upload.id));
    await expect(taking).rejects.toMatchObject({ code: 'UPLOAD_BUSY' });
  });

  test('a displaced owner stops, and the new one finishes', async () => {
    let thaw = Promise.resolve();
    const wrapJournal = (journal) => ({
      ...journal,
      poll: () => thaw.then(() => journal.poll()),
      append: (...args) => thaw.then(() => journal.append(...args)),
      saveCheckpoint: async () => {},
    });
    const { fixture, upload } = await halfway({ wrapJournal });
    thaw = new Promise((resolve) => fixture.clock.after(45_000, resolve));
    await fixture.clock.pass(40_000);
    const taken = await fixture.run(fixture.open({ limit: 10_000 }).resume(upload.id));
    await expect(fixture.run(upload.result)).rejects.toMatchObject({ code: 'DISPLACED' });
    expect(await fixture.get((await fixture.run(taken.result)).cap)).toEqual(FILE);
  });
});

test('a failed commit stops the upload with nothing more sent, and it resumes', async () => {
  let full = false;
  const refuse = () => Promise.reject(new WaybillError('JOURNAL_FAILED', 'The disk is full.'));
  const wrapJournal = (journal) => ({
    ...journal,
    append: (...args) => (full ? refuse() : journal.append(...args)),
  });
  const { fixture, waybill, upload } = await halfway({ wrapJournal });
  full = true;
  await expect(fixture.run(upload.result)).rejects.toMatchObject({ code: 'JOURNAL_FAILED' });
  const requests = () => fixture.servers.flatMap(({ memory }) => memory.requests).length;
  const before = requests();
  await fixture.clock.pass(60_000);
  expect(requests()).toBe(before);

  full = false;
  const result = await fixture.put(FILE, waybill);
  expect(result.id).toBe(upload.id);
  expect(await fixture.get(result.cap)).toEqual(FILE);
});

test('a resume folds from a snapshot, not from the start', async () => {
  const fixture = new SimulatedFixture();
  const waybill = fixture.open({ limit: 100_000, terms: { wave: 10, timeoutMs: 1000 } });
  const upload = await fixture.start(waybill, content(1_000_000));
  await fixture.until(upload, 0.9);
  waybill.kill();

  let folded = 0;
  const wrapJournal = (journal) => ({
    ...journal,
    claim: (id) => journal.claim(id).then((claim) => ((folded += claim.events.length), claim)),
    readEvents: () => expect.unreachable(),
  });
  const [resumed] = await fixture.run(fixture.open({ wrapJournal }).resume());
  expect(await fixture.get((await fixture.run(resumed.result)).cap)).toEqual(content(1_000_000));
  expect((await fixture.events(upload.id)).length).toBeGreaterThan(1200);
  expect(folded).toBeLessThan(550);
});
