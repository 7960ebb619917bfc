import { expect, test } from 'vitest';
import { content } from '../support/rig.js';
import { collect, upTo, Ward } from './ward.js';

const BYTES = content(300_000);
const WRITE_BYTES = 8192;
const slowWrites = ({ method }) =>
  method === 'append' ? { type: 'delay', delayMs: 100 } : undefined;

/** Five shares are missing, and a repair has sent about half of them. */
async function halfway(options = {}, prepare = () => {}) {
  const each = { fixedWriteBytes: WRITE_BYTES, fault: slowWrites, discardRemoves: true };
  const ward = await Ward.spread(each, { bytes: BYTES });
  ward.lose(0, 1, 2, 3, 4);
  prepare(ward);
  const waybill = ward.open();
  const repair = waybill.health.repair(ward.cap, options);
  const { id } = await ward.until(waybill, 0.5);
  return { ward, waybill, repair, id };
}

function crowd(ward) {
  for (const share of upTo(5)) ward.server('s9').memory.plant(ward.name(share), ward.shares[share]);
}

function expectNoneSentTwice(ward, shares = 5) {
  expect(ward.intact.flat().sort()).toEqual(upTo(10));
  expect(ward.bytesReceived).toBeLessThanOrEqual(shares * (ward.shareBytes + WRITE_BYTES));
  expect(ward.reservations).toEqual([]);
}

test('the same repair again goes on with a killed one', async () => {
  const { ward, waybill, id } = await halfway();
  waybill.kill();
  const result = await ward.repair();
  expect(result).toMatchObject({ id, healthy: true });
  expect(result.bytesSent).toBeLessThan(3 * ward.shareBytes);
  expectNoneSentTwice(ward);
});

test('resume goes on with it too, and does not discard what it has replaced', async () => {
  const { ward, waybill, id } = await halfway({ verify: true }, (ward) => ward.spoil(5));
  waybill.kill();
  const [upload] = await ward.run(ward.open().resume());
  expect(await ward.run(upload.result)).toMatchObject({ id, goal: 'repair', happiness: 10 });
  expectNoneSentTwice(ward, 6);
  expect(ward.server('s5').memory.corruptionReports).toHaveLength(1);
});

test('corruption that a killed repair never knew of is mended after it', async () => {
  const { ward, waybill } = await halfway();
  waybill.kill();
  ward.spoil(9);
  expect(await ward.repair({ verify: true })).toMatchObject({ healthy: true, corrupt: [] });
  expectNoneSentTwice(ward, 6);
});

test('an abort pauses it', async () => {
  const controller = new AbortController();
  const { ward, waybill, repair, id } = await halfway({ signal: controller.signal });
  controller.abort();
  await expect(ward.run(repair)).rejects.toMatchObject({ code: 'ABORTED' });
  expect((await ward.run(waybill.status(id))).state).toBe('pause');
  expect(await ward.repair({}, waybill)).toMatchObject({ id, healthy: true });
  expectNoneSentTwice(ward);
});

test('a pause and a cancel by id are reported as such', async () => {
  const { ward, waybill, repair, id } = await halfway();
  await ward.run(waybill.pause(id));
  expect(await ward.run(repair)).toMatchObject({ paused: true, error: { code: 'PAUSED' } });

  const again = waybill.health.repair(ward.cap);
  await ward.until(waybill, 0.7);
  await ward.run(waybill.cancel(id));
  expect(await ward.run(again)).toMatchObject({ id, healthy: false, error: { code: 'CANCELLED' } });
  expect(ward.reservations).toEqual([]);
});

test('when every server goes away it pauses, and keeps its progress', async () => {
  const { ward, repair, id } = await halfway();
  for (const server of ward.servers) server.fault = () => ({ type: 'fail', fault: 'transient' });
  expect(await ward.run(repair)).toMatchObject({ id, paused: true, error: { code: 'PAUSED' } });
  for (const server of ward.servers) server.fault = undefined;
  expect(await ward.repair()).toMatchObject({ id, healthy: true });
  expectNoneSentTwice(ward);
});

test.each([
  ['rebuilds', () => halfway()],
  ['only spreads', () => halfway({}, crowd)],
])('a repair that %s outlasts a short outage', async (_, start) => {
  const { ward, repair, id } = await start();
  const backAt = ward.clock.now() + 20_000;
  for (const server of ward.servers) {
    server.fault = () =>
      ward.clock.now() < backAt ? { type: 'fail', fault: 'transient' } : undefined;
  }
  expect(await ward.run(repair)).toMatchObject({ id, healthy: true, happiness: 10 });
  expect(ward.bytesReceived).toBeLessThanOrEqual(5 * (ward.shareBytes + WRITE_BYTES));
});

test('two processes that repair one file send each share once', async () => {
  const { ward, waybill, repair } = await halfway();
  const results = await ward.run(Promise.all([repair, ward.open().health.repair(ward.cap)]));
  expect(results).toMatchObject([{ healthy: true }, { healthy: true, bytesSent: 0 }]);
  expect(await ward.run(collect(waybill.uploads()))).toHaveLength(2);
  expectNoneSentTwice(ward);
});
