import { expect, test } from 'vitest';
import { content } from '../support/simulated-fixture.js';
import { collect, upTo, HealthFixture } from './health-fixture.js';

const BYTES = content(300_000);
const WRITE_BYTES = 8192;
const slowWrites = ({ method }) =>
  method === 'append' ? { type: 'delay', delayMs: 100 } : undefined;

/** Five shares are missing, and a repair has sent about half of them. */
async function halfway(options = {}, prepare = () => {}) {
  const each = { fixedWriteBytes: WRITE_BYTES, fault: slowWrites, discardRemoves: true };
  const fixture = await HealthFixture.spread(each, { bytes: BYTES });
  fixture.lose(0, 1, 2, 3, 4);
  prepare(fixture);
  const waybill = fixture.open();
  const repair = waybill.health.repair(fixture.cap, options);
  const { id } = await fixture.until(waybill, 0.5);
  return { fixture, waybill, repair, id };
}

function putOnOneServer(fixture) {
  for (const share of upTo(5)) {
    fixture.server('s9').memory.plant(fixture.name(share), fixture.shares[share]);
  }
}

function expectNoneSentTwice(fixture, shares = 5) {
  expect(fixture.intact.flat().sort()).toEqual(upTo(10));
  expect(fixture.bytesReceived).toBeLessThanOrEqual(shares * (fixture.shareBytes + WRITE_BYTES));
  expect(fixture.reservations).toEqual([]);
}

test('the same repair again goes on with a killed one', async () => {
  const { fixture, waybill, id } = await halfway();
  waybill.kill();
  const result = await fixture.repair();
  expect(result).toMatchObject({ id, healthy: true });
  expect(result.bytesSent).toBeLessThan(3 * fixture.shareBytes);
  expectNoneSentTwice(fixture);
});

test('resume goes on with it too, and does not discard what it has replaced', async () => {
  const { fixture, waybill, id } = await halfway({ verify: true }, (fixture) => fixture.spoil(5));
  waybill.kill();
  const [upload] = await fixture.run(fixture.open().resume());
  expect(await fixture.run(upload.result)).toMatchObject({ id, goal: 'repair', happiness: 10 });
  expectNoneSentTwice(fixture, 6);
  expect(fixture.server('s5').memory.corruptionReports).toHaveLength(1);
});

test('corruption that a killed repair never knew of is mended after it', async () => {
  const { fixture, waybill } = await halfway();
  waybill.kill();
  fixture.spoil(9);
  expect(await fixture.repair({ verify: true })).toMatchObject({ healthy: true, corrupt: [] });
  expectNoneSentTwice(fixture, 6);
});

test('an abort pauses it', async () => {
  const controller = new AbortController();
  const { fixture, waybill, repair, id } = await halfway({ signal: controller.signal });
  controller.abort();
  await expect(fixture.run(repair)).rejects.toMatchObject({ code: 'ABORTED' });
  expect((await fixture.run(waybill.status(id))).state).toBe('pause');
  expect(await fixture.repair({}, waybill)).toMatchObject({ id, healthy: true });
  expectNoneSentTwice(fixture);
});

test('a pause and a cancel by id are reported as such', async () => {
  const { fixture, waybill, repair, id } = await halfway();
  await fixture.run(waybill.pause(id));
  expect(await fixture.run(repair)).toMatchObject({ paused: true, error: { code: 'PAUSED' } });

  const again = waybill.health.repair(fixture.cap);
  await fixture.until(waybill, 0.7);
  await fixture.run(waybill.cancel(id));
  expect(await fixture.run(again)).toMatchObject({
    id,
    healthy: false,
    error: { code: 'CANCELLED' },
  });
  expect(fixture.reservations).toEqual([]);
});

test('when every server goes away it pauses, and keeps its progress', async () => {
  const { fixture, repair, id } = await halfway();
  for (const server of fixture.servers) server.fault = () => ({ type: 'fail', fault: 'transient' });
  expect(await fixture.run(repair)).toMatchObject({ id, paused: true, error: { code: 'PAUSED' } });
  for (const server of fixture.servers) server.fault = undefined;
  expect(await fixture.repair()).toMatchObject({ id, healthy: true });
  expectNoneSentTwice(fixture);
});

test.each([
  ['rebuilds', () => halfway()],
  ['only spreads', () => halfway({}, putOnOneServer)],
])('a repair that %s outlasts a short outage', async (_, start) => {
  const { fixture, repair, id } = await start();
  const backAt = fixture.clock.now() + 20_000;
  for (const server of fixture.servers) {
    server.fault = () =>
      fixture.clock.now() < backAt ? { type: 'fail', fault: 'transient' } : undefined;
  }
  expect(await fixture.run(repair)).toMatchObject({ id, healthy: true, happiness: 10 });
  expect(fixture.bytesReceived).toBeLessThanOrEqual(5 * (fixture.shareBytes + WRITE_BYTES));
});

test('two processes that repair one file send each share once', async () => {
  const { fixture, waybill, repair } = await halfway();
  const results = await fixture.run(
    Promise.all([repair, fixture.open().health.repair(fixture.cap)]),
  );
  expect(results).toMatchObject([{ healthy: true }, { healthy: true, bytesSent: 0 }]);
  expect(await fixture.run(collect(waybill.uploads()))).toHaveLength(2);
  expectNoneSentTwice(fixture);
});
