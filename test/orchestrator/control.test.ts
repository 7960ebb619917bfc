import { describe, expect, test } from 'vitest';
import { WaybillError } from '../../src/errors.js';
import { content, Rig } from '../support/rig.js';

const FILE = content(300_000);

async function halfway(options = {}, putOptions = {}) {
  const rig = new Rig();
  const waybill = rig.open({ limit: 10_000, ...options });
  const bytes = Buffer.from(FILE);
  const upload = await rig.start(waybill, bytes, putOptions);
  await rig.until(upload, 0.5);
  return { rig, waybill, upload, bytes };
}

describe('pause and cancel', () => {
  test('a pause is prompt and keeps the allocations; the same put goes on', async () => {
    const { rig, waybill, upload } = await halfway();
    const askedAt = rig.clock.now();
    expect(await rig.run(upload.pause())).toMatchObject({ state: 'pause', updatedAt: askedAt });
    await expect(upload.result).rejects.toMatchObject({ code: 'PAUSED' });
    expect(rig.reservations).toHaveLength(10);

    const result = await rig.put(FILE, waybill);
    expect(result).toMatchObject({ id: upload.id, state: 'succeed' });
    expect(result.bytesSent).toBeLessThanOrEqual(result.plannedBytes / 2);
  });

  test.each([
    [undefined, 'pause', 10],
    ['cancel', 'cancel', 0],
  ])('an abort with onAbort %s leads to %s', async (onAbort, state, reserved) => {
    const controller = new AbortController();
    const { rig, upload } = await halfway({}, { signal: controller.signal, onAbort });
    controller.abort();
    expect(await rig.run(upload.outcome)).toMatchObject({ state });
    expect(rig.reservations).toHaveLength(reserved);
  });

  test.each(['pause', 'cancel'])('another process can %s a running upload', async (action) => {
    const { rig, upload } = await halfway();
    expect(await rig.run(rig.open()[action](upload.id))).toMatchObject({ state: action });
    expect(await rig.run(upload.outcome)).toMatchObject({ state: action });
    expect(rig.reservations).toHaveLength(action === 'pause' ? 10 : 0);
  });

  test('a paused upload can be cancelled', async () => {
    const { rig, upload } = await halfway();
    await rig.run(upload.pause());
    expect(await rig.run(upload.cancel())).toMatchObject({ error: { code: 'CANCELLED' } });
    expect(rig.reservations).toEqual([]);
  });

  test('a cancel that crashes halfway is finished by the next process', async () => {
    const { rig, waybill, upload } = await halfway();
    for (const server of rig.servers.slice(5)) server.fault = () => ({ type: 'hang' });
    void upload.cancel();
    await rig.clock.pass(1000);
    waybill.kill();
    expect(rig.reservations).toHaveLength(5);

    for (const server of rig.servers) server.fault = undefined;
    const [resumed] = await rig.run(rig.open().resume());
    expect(await rig.run(resumed.outcome)).toMatchObject({ state: 'cancel', unreleased: [] });
    expect(rig.reservations).toEqual([]);
  });

  test('close pauses what runs, leaves the queue, and leaves no timer', async () => {
    const { rig, waybill, upload } = await halfway({ concurrency: 1 });
    const queued = await rig.start(waybill, content(1000), {}, 'other');
    await rig.run(waybill.close());
    expect(rig.clock.pendingTimers).toBe(0);
    await expect(queued.result).rejects.toMatchObject({ code: 'PAUSED' });
    await expect(waybill.resume()).rejects.toMatchObject({ code: 'CLOSED' });

    const resumed = await rig.run(rig.open().resume());
    const results = await rig.run(Promise.all(resumed.map(({ result }) => result)));
    expect(results.map(({ id }) => id)).toEqual([upload.id, queued.id]);
  });
});

describe('a changed source', () => {
  test.each([
    ['ahead of the sending', FILE.length - 1],
    ['behind it', 0],
  ])('%s fails a resumed upload, and the next put stores it', async (_, position) => {
    const { rig, waybill, upload, bytes } = await halfway();
    waybill.kill();
    bytes[position] ^= 1;

    const failed = await rig.put(bytes);
    expect(failed).toMatchObject({ id: upload.id, error: { code: 'SOURCE_CHANGED' } });
    expect(rig.reservations).toEqual([]);
    expect(rig.servers.flatMap(({ memory }) => memory.holdings())).toEqual([]);
    expect(await rig.get((await rig.put(bytes)).cap)).toEqual(bytes);
  });

  test('of another size does too', async () => {
    const { rig, waybill } = await halfway();
    waybill.kill();
    expect((await rig.put(FILE.subarray(1))).error.code).toBe('SOURCE_CHANGED');
    expect(rig.reservations).toEqual([]);
  });
});

describe('several processes', () => {
  test('two puts of one content at once both succeed, and it is sent once', async () => {
    const { rig, upload } = await halfway();
    const second = await rig.put(FILE);
    const first = await rig.run(upload.result);
    expect(second).toMatchObject({ cap: first.cap, happiness: 10, bytesSent: 0 });
    expect(second.id).not.toBe(first.id);
  });

  test('two homes that send one content at once both succeed', async () => {
    const { rig, upload } = await halfway();
    const other = new Rig();
    Object.assign(other, { clock: rig.clock, servers: rig.servers });
    const secrets = () => ({ convergence: Buffer.alloc(32, 1), secret: Buffer.alloc(32, 9) });
    const second = await other.put(FILE, other.open({ secrets }));
    expect(second).toMatchObject({ cap: (await rig.run(upload.result)).cap, happiness: 10 });
    expect(rig.reservations).toEqual([]);
  });

  test('a live owner keeps its upload', async () => {
    const { rig, upload } = await halfway();
    expect(await rig.run(rig.open().resume())).toEqual([]);
    const taking = rig.run(rig.open().resume(upload.id));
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
    const { rig, upload } = await halfway({ wrapJournal });
    thaw = new Promise((resolve) => rig.clock.after(45_000, resolve));
    await rig.clock.pass(40_000);
    const taken = await rig.run(rig.open({ limit: 10_000 }).resume(upload.id));
    await expect(rig.run(upload.result)).rejects.toMatchObject({ code: 'DISPLACED' });
    expect(await rig.get((await rig.run(taken.result)).cap)).toEqual(FILE);
  });
});

test('a failed commit stops the upload with nothing more sent, and it resumes', async () => {
  let full = false;
  const refuse = () => Promise.reject(new WaybillError('JOURNAL_FAILED', 'The disk is full.'));
  const wrapJournal = (journal) => ({
    ...journal,
    append: (...args) => (full ? refuse() : journal.append(...args)),
  });
  const { rig, waybill, upload } = await halfway({ wrapJournal });
  full = true;
  await expect(rig.run(upload.result)).rejects.toMatchObject({ code: 'JOURNAL_FAILED' });
  const requests = () => rig.servers.flatMap(({ memory }) => memory.requests).length;
  const before = requests();
  await rig.clock.pass(60_000);
  expect(requests()).toBe(before);

  full = false;
  const result = await rig.put(FILE, waybill);
  expect(result.id).toBe(upload.id);
  expect(await rig.get(result.cap)).toEqual(FILE);
});

test('a resume folds from a snapshot, not from the start', async () => {
  const rig = new Rig();
  const waybill = rig.open({ limit: 100_000, terms: { wave: 10, timeoutMs: 1000 } });
  const upload = await rig.start(waybill, content(1_000_000));
  await rig.until(upload, 0.9);
  waybill.kill();

  let folded = 0;
  const wrapJournal = (journal) => ({
    ...journal,
    claim: (id) => journal.claim(id).then((claim) => ((folded += claim.events.length), claim)),
    readEvents: () => expect.unreachable(),
  });
  const [resumed] = await rig.run(rig.open({ wrapJournal }).resume());
  expect(await rig.get((await rig.run(resumed.result)).cap)).toEqual(content(1_000_000));
  expect((await rig.events(upload.id)).length).toBeGreaterThan(1200);
  expect(folded).toBeLessThan(550);
});
