import { describe, expect, test } from 'vitest';
import { collect } from '../../support/real-time-fixture.js';
import { StorageError } from '../../../src/index.js';
import { content, SimulatedFixture } from '../../support/simulated-fixture.js';

const DOWN = { type: 'fail', fault: 'transient' };
const LATENCY = { type: 'delay', delayMs: 20 };
const grid = (options = {}) =>
  new SimulatedFixture({ servers: 3, terms: { needed: 2, happy: 3, total: 3 }, ...options });
const setFault = (fixture, fault) => {
  for (const server of fixture.servers) server.fault = fault;
};

async function queue(fixture, waybill, count) {
  const putting = Array.from({ length: count }, (_, index) => {
    fixture.files.set(`f${index}`, content(500, index));
    return waybill.put({ source: { name: 'memory', ref: `f${index}` } });
  });
  return fixture.run(Promise.all(putting));
}
const statesOf = async (fixture, uploads) =>
  (await fixture.run(Promise.all(uploads.map(({ outcome }) => outcome)))).map(({ state }) => state);

describe('a batch that has made progress', () => {
  async function withOutage(outageMs) {
    const fixture = grid({ concurrency: 2, extraConcurrency: 0 });
    setFault(fixture, () => LATENCY);
    const waybill = fixture.open();
    const uploads = await queue(fixture, waybill, 30);
    await fixture.run(uploads[0].outcome);
    const from = fixture.clock.now();
    setFault(fixture, () => (fixture.clock.now() < from + outageMs ? DOWN : LATENCY));
    const states = await statesOf(fixture, uploads);
    return { fixture, waybill, states, tookMs: fixture.clock.now() - from };
  }

  test('rides out an outage that is shorter than its patience', async () => {
    expect(new Set((await withOutage(55_000)).states)).toEqual(new Set(['succeed']));
  });

  test('spends its patience once on a longer one, pauses, and resumes', async () => {
    const { fixture, waybill, states, tookMs } = await withOutage(Infinity);
    expect(new Set(states)).toEqual(new Set(['succeed', 'pause']));
    expect(tookMs).toBeLessThan(2 * 60_000);

    const from = fixture.clock.now();
    setFault(fixture, () => (fixture.clock.now() < from + 30_000 ? DOWN : undefined));
    const resumed = await fixture.run(waybill.resume());
    expect(new Set(await statesOf(fixture, resumed))).toEqual(new Set(['succeed']));
  });
});

test('a batch with no progress fails soon, and a patient upload pauses', async () => {
  const fixture = grid();
  const waybill = fixture.open();
  await fixture.put(content(900), waybill);
  setFault(fixture, () => DOWN);
  const from = fixture.clock.now();

  expect(await statesOf(fixture, await queue(fixture, waybill, 2))).toEqual(['fail', 'fail']);
  expect(fixture.clock.now() - from).toBeLessThan(15_000);

  const patient = await fixture.start(waybill, content(800), { patient: true });
  expect(await statesOf(fixture, [patient])).toEqual(['pause']);
});

test.each(['pause', 'crash'])(
  'after a %s on the way to failing, the same put releases and then starts afresh',
  async (how) => {
    const fixture = grid();
    const first = fixture.open();
    setFault(fixture, ({ method }) => (method === 'abort' ? { type: 'hang' } : undefined));
    fixture.servers[2].fault = ({ method }) =>
      method === 'allocate' ? { type: 'fail', fault: 'permanent' } : undefined;
    const failing = await fixture.start(first, content(5000));
    await fixture.run(
      new Promise((done) => failing.on('state', (s) => s.state === 'release' && done(s))),
    );
    if (how === 'crash') first.kill();
    else await fixture.run(failing.pause());
    expect(fixture.reservations).toEqual(['s0', 's1']);
    setFault(fixture, undefined);

    const second = fixture.open();
    const outcome = await fixture.put(content(5000), second);

    expect(outcome).toMatchObject({ state: 'succeed', happiness: 3 });
    expect(await fixture.run(second.counts())).toEqual({ fail: 1, succeed: 1 });
    expect(fixture.reservations).toEqual([]);
  },
);

describe('a process that is suspended', () => {
  /** While it sleeps, no timer fires and no request moves. Only the wall clock does. */
  function sleeper(fixture) {
    let sleptMs = 0;
    const clock = {
      now: () => fixture.clock.now() + sleptMs,
      random: () => fixture.clock.random(),
      after: (delayMs, callback) => fixture.clock.after(delayMs, callback),
    };
    return { waybill: fixture.open({ clock }), sleep: (ms) => (sleptMs += ms) };
  }

  test('blames no server for the time, and records it', async () => {
    const fixture = grid({ terms: { needed: 2, happy: 2, total: 3, timeoutMs: 5000 } });
    setFault(fixture, () => ({ type: 'trickle', sliceBytes: 1000, intervalMs: 900 }));
    const { waybill, sleep } = sleeper(fixture);
    const upload = await fixture.start(waybill, content(100_000));
    for (let nap = 0; nap < 12; nap++) {
      await fixture.clock.pass(4900);
      sleep(3_600_000);
    }

    expect(await fixture.run(upload.outcome)).toMatchObject({ state: 'succeed', happiness: 3 });

    const events = await fixture.events(upload.id);
    const answers = events.filter(({ type }) => type === 'answered');
    expect(
      answers.filter(({ status, latencyMs }) => status !== 'ok' || latencyMs > 60_000),
    ).toEqual([]);
    expect(events.filter(({ suspendedMs }) => suspendedMs > 3_599_000).length).toBeGreaterThan(5);
  });

  test('keeps its patience for the servers that come back after it wakes', async () => {
    const fixture = grid();
    const { waybill, sleep } = sleeper(fixture);
    setFault(fixture, () => DOWN);
    const upload = await fixture.start(waybill, content(500), { patient: true });
    await fixture.clock.pass(5000);
    sleep(3_600_000);
    await fixture.clock.pass(20_000);
    setFault(fixture, undefined);
    expect(await statesOf(fixture, [upload])).toEqual(['succeed']);
  });
});

describe('a process that runs out of descriptors', () => {
  /** Requests beyond so many at once fail as a back end would report EMFILE. */
  function limited(fixture, maxOpen) {
    let open = 0;
    const cause = Object.assign(new Error('too many open files'), { code: 'EMFILE' });
    const servers = fixture.servers.map(({ id, memory }) => {
      const storage = { traits: memory.traits };
      for (const method of ['describe', 'list', 'allocate', 'probe', 'append', 'abort', 'read']) {
        storage[method] = async (...args) => {
          if (open >= maxOpen) throw new StorageError('transient', 'Check its disk.', { cause });
          open++;
          await new Promise((done) => fixture.clock.after(10, done));
          return memory[method](...args).finally(() => open--);
        };
      }
      return { id, storage };
    });
    return fixture.open({ servers });
  }

  test('slows down, and books nothing to the servers', async () => {
    const fixture = grid();
    const waybill = limited(fixture, 8);
    const uploads = await queue(fixture, waybill, 40);
    expect(new Set(await statesOf(fixture, uploads))).toEqual(new Set(['succeed']));
    const records = await fixture.run(collect(waybill.history.servers()));
    expect(records.map(({ errors }) => errors)).toEqual(fixture.servers.map(() => 0));
  });

  test('pauses and names the limit if one upload is too many, and so does a check', async () => {
    const fixture = grid();
    const { cap } = await fixture.put(content(900));
    const waybill = limited(fixture, 0);
    const error = { code: 'RESOURCE_LIMIT', message: expect.stringContaining('ulimit -n') };
    expect(await fixture.put(content(500), waybill)).toMatchObject({ state: 'pause', error });
    await expect(fixture.run(waybill.health.check(cap))).rejects.toMatchObject(error);
  });
});

test('a success names the servers that it had to do without', async () => {
  const fixture = grid({ servers: 4, terms: { needed: 2, happy: 2, total: 4 } });
  expect((await fixture.put(content(400))).missed).toBeUndefined();
  fixture.server('s1').fault = () => DOWN;
  fixture.server('s3').fault = () => ({ type: 'hang' });

  const { happiness, missed } = await fixture.put(content(500));

  expect(happiness).toBe(2);
  expect(missed.map(({ server, condition }) => `${server} ${condition}`).sort()).toEqual([
    's1 error',
    's3 timed-out',
  ]);
});

describe('a reservation on a server that was away at a cancel', () => {
  async function stranded() {
    const fixture = grid({ servers: [0, 1, 2].map(() => ({ fixedWriteBytes: 4096 })) });
    setFault(fixture, () => LATENCY);
    const waybill = fixture.open();
    const upload = await fixture.start(waybill, content(50_000));
    await fixture.until(upload, 0.3);
    fixture.server('s0').fault = () => DOWN;
    expect(await fixture.run(upload.cancel())).toMatchObject({ unreleased: ['s0'] });
    expect(await fixture.run(waybill.releaseReservations())).toEqual({
      released: [],
      unreachable: ['s0'],
    });
    await fixture.run(waybill.history.prune({ before: fixture.clock.now() + 1 }));
    setFault(fixture, undefined);
    return { fixture, id: upload.id };
  }

  test.each([
    ['a second cancel', (waybill, _, id) => waybill.cancel(id)],
    ['resume', (waybill) => waybill.resume()],
    ['a later put', (waybill) => waybill.put({ source: { name: 'memory', ref: 'other' } })],
    ['a repair of all files', (waybill) => waybill.health.repairAll().next()],
  ])('is released by %s', async (_, act) => {
    const { fixture, id } = await stranded();
    fixture.files.set('other', content(600, 2));
    const waybill = fixture.open();

    await fixture.run(act(waybill, fixture, id));
    await fixture.clock.pass(1000);

    expect(fixture.reservations).toEqual([]);
    expect(await fixture.run(waybill.status(id))).toMatchObject({ unreleased: [] });
  });

  test('is left to a paused upload of the same content, which has taken it over', async () => {
    const { fixture } = await stranded();
    setFault(fixture, () => LATENCY);
    const waybill = fixture.open({
      wrapJournal: (all) => ({ ...all, listUnreleased: async () => [] }),
    });
    const again = await fixture.start(waybill, content(50_000));
    await fixture.until(again, 0.5);
    await fixture.run(again.pause());

    await fixture.run(fixture.open().releaseReservations());

    expect(fixture.reservations).toEqual(['s0', 's1', 's2']);
  });
});
