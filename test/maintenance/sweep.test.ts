import { expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';
import { collect, upTo } from '../health/health-fixture.js';

/** A file for each count, labelled with it, that has lost so many shares. */
async function afterLosses(losses, options = {}) {
  const fixture = new SimulatedFixture(options);
  const waybill = fixture.open();
  const files = [];
  for (const [seed, lost] of losses.entries()) {
    const upload = await fixture.start(waybill, content(500, seed), { label: `lost ${lost}` });
    const { storageIndex } = await fixture.run(upload.result);
    for (const { memory } of fixture.servers) {
      for (const share of upTo(lost)) memory.delete({ storageIndex, share });
    }
    files.push(storageIndex);
  }
  const all = (method, how) => fixture.run(collect(waybill.health[method](how)));
  return { fixture, waybill, files, all };
}

const labelsOf = (outcomes) => outcomes.map(({ label }) => label);

function spoil(fixture, storageIndex, share) {
  const name = { storageIndex, share };
  fixture.servers.find(({ memory }) => memory.bytesOf(name)).memory.corrupt(name, 100);
}

test('a check of all gives the most endangered first, as a check of each would', async () => {
  const { fixture, waybill, files, all } = await afterLosses([2, 0, 8, 5]);
  expect(labelsOf(await all('checkAll'))).toEqual(['lost 8', 'lost 5', 'lost 2', 'lost 0']);

  for (const share of upTo(4)) spoil(fixture, files[1], share);
  const progress = [];
  const outcomes = await all('checkAll', { verify: true, onProgress: (p) => progress.push(p) });
  expect(labelsOf(outcomes)).toEqual(['lost 8', 'lost 5', 'lost 0', 'lost 2']);
  expect(progress).toEqual([1, 2, 3, 4].map((count) => ({ files: count, totalFiles: 4 })));
  for (const { verifyCap, result } of outcomes) {
    expect(result).toEqual(await fixture.run(waybill.health.check(verifyCap, { verify: true })));
  }
});

test('a repair of all begins with the most endangered, and passes over bad files', async () => {
  const { fixture, waybill, files, all } = await afterLosses([2, 0, 8, 5, 1], { concurrency: 1 });
  fixture.db.prepare("update files set verify_cap = 'URI:' where storage_index = ?").run(files[4]);
  expect(await all('repairAll')).toMatchObject([
    { label: 'lost 1', result: null, error: { code: 'INVALID_CAP' } },
    { label: 'lost 8', result: { id: null, error: { code: 'UNRECOVERABLE' } } },
    { label: 'lost 5', result: { healthy: true } },
    { label: 'lost 2', result: { healthy: true } },
    { label: 'lost 0', result: { healthy: true, id: null } },
  ]);
  const repairs = await fixture.run(collect(waybill.uploads({ after: 5 })));
  expect(labelsOf(repairs)).toEqual(['lost 5', 'lost 2']);
});

test('it records no repair where there is nothing to gain, night after night', async () => {
  const { fixture, files, all } = await afterLosses([0, 0], { servers: 8 });
  spoil(fixture, files[0], 0);
  const begun = async () =>
    (await all('repairAll', { verify: true })).filter(({ result }) => result.id !== null).length;
  expect(await begun()).toBe(1);
  expect(await begun()).toBe(0);

  const { memory } = fixture.server('s0');
  for (const name of memory.holdings()) memory.delete(name);
  for (const server of fixture.servers) server.memory.readOnly = true;
  expect(await begun()).toBe(0);
  memory.readOnly = false;
  expect(await begun()).toBe(2);
});

test('a caller that stops reading stops the repairs', async () => {
  const { fixture, waybill } = await afterLosses([8, 3, 3, 3]);
  for (const server of fixture.servers) {
    server.fault = ({ method }) => (method === 'append' ? { type: 'hang' } : undefined);
  }
  const outcomes = waybill.health.repairAll()[Symbol.asyncIterator]();
  await fixture.run(outcomes.next());
  await fixture.clock.pass(1000);
  await fixture.run(outcomes.return());
  expect(await fixture.run(waybill.counts())).toEqual({ succeed: 4, pause: 3 });
  // The run's record is saved a second after its last request.
  await fixture.clock.pass(1100);
  expect(fixture.clock.pendingTimers).toBe(0);
});

test('many files cost a dead server few requests, and it counts again once it is back', async () => {
  const { fixture, all } = await afterLosses([0], { concurrency: 4 });
  const insert = fixture.db.prepare(
    `insert into files select :index, replace(verify_cap, storage_index, :index), label,
       renewed_at, expires_at, unrenewed from files limit 1`,
  );
  const letters = (n) => [...String(n).padStart(25, '0')].map((d) => 'abcdefghij'[d]).join('');
  for (const number of upTo(600)) insert.run({ index: `${letters(number)}a` });

  const hung = faultPreset('hung');
  const backAt = fixture.clock.now() + 30_000;
  let unanswered = 0;
  fixture.server('s0').fault = () =>
    fixture.clock.now() < backAt && ++unanswered ? hung() : undefined;
  fixture.server('s1').fault = () => ({ type: 'delay', delayMs: 200 });
  const outcomes = await all('checkAll');
  expect(new Set(outcomes.map(({ storageIndex }) => storageIndex)).size).toBe(601);
  expect(unanswered).toBeLessThan(10);
  expect(outcomes[0].result.unreachable).toMatchObject([{ server: 's0' }]);
  expect(outcomes.at(-1).result.healthy).toBe(true);
});
