import { describe, expect, test } from 'vitest';
import { faultPreset } from '../../../src/testing/index.js';
import { content, SimulatedFixture } from '../../support/simulated-fixture.js';

const FILE = content(300_000);
/** Slow enough that an upload of the file takes about 100 s. */
const SLOW = { limit: 10_000 };

const inUse = (fixture) => fixture.servers.filter(({ memory }) => memory.reservations().length > 0);
const only = (method, fault) => (request) => (request.method === method ? fault : undefined);
const elapsedMs = ({ createdAt, updatedAt }) => updatedAt - createdAt;

async function halfway(fixture, options = {}) {
  const waybill = fixture.open({ ...SLOW, ...options });
  const upload = await fixture.start(waybill, FILE);
  await fixture.until(upload, 0.5);
  return { waybill, upload };
}

describe('in mid-transfer', () => {
  test.each(['broken', 'hung', 'write-fails'])('two %s servers are replaced', async (mode) => {
    const fixture = new SimulatedFixture({ servers: 12 });
    const { upload } = await halfway(fixture);
    const [first, second, ...others] = inUse(fixture);
    first.fault = second.fault = faultPreset(mode);

    const { cap, happiness } = await fixture.run(upload.result);
    expect(happiness).toBe(10);
    expect(await fixture.get(cap)).toEqual(FILE);
    for (const { memory } of others) {
      expect(memory.bytesReceived).toBe(memory.bytesOf(memory.holdings()[0]).length);
    }
  });

  test('a server that fills up gives its room back', async () => {
    const fixture = new SimulatedFixture({ servers: 11 });
    const { upload } = await halfway(fixture);
    inUse(fixture)[0].fault = only('append', { type: 'fail', fault: 'full' });
    expect(await fixture.run(upload.result)).toMatchObject({ happiness: 10 });
    expect(fixture.reservations).toEqual([]);
  });

  test('a server that restarts is used again, even with no spare', async () => {
    const fixture = new SimulatedFixture();
    const { upload } = await halfway(fixture);
    const [server] = fixture.servers;
    server.fault = faultPreset('broken');
    await fixture.clock.pass(10_000);
    server.memory.restart();
    server.fault = undefined;

    const { happiness, holders } = await fixture.run(upload.result);
    expect(happiness).toBe(10);
    expect(holders.map(({ shares }) => shares.length)).toEqual(Array(10).fill(1));
    expect(fixture.reservations).toEqual([]);
  });

  test('an outage pauses the upload, and it goes on from where it was', async () => {
    const fixture = new SimulatedFixture();
    const { waybill, upload } = await halfway(fixture);
    for (const server of fixture.servers) server.fault = faultPreset('broken');
    await expect(fixture.run(upload.result)).rejects.toMatchObject({ code: 'PAUSED' });
    expect(fixture.reservations).toHaveLength(10);

    for (const server of fixture.servers) server.fault = undefined;
    const result = await fixture.run((await fixture.run(waybill.resume(upload.id))).result);
    expect(result.happiness).toBe(10);
    expect(result.bytesSent).toBeLessThanOrEqual(result.plannedBytes / 2);
  });

  test('servers that fill for good fail the upload, with nothing left reserved', async () => {
    const fixture = new SimulatedFixture();
    const { upload } = await halfway(fixture);
    for (const server of fixture.servers.slice(0, 4)) {
      server.fault = only('append', { type: 'fail', fault: 'full' });
    }
    const { error } = await fixture.run(upload.outcome);
    expect(error).toMatchObject({ code: 'UNHAPPY', reason: 'below-happy', happiness: 6 });
    expect(error.servers.filter(({ condition }) => condition === 'full')).toHaveLength(4);
    expect(fixture.reservations).toEqual([]);
  });

  test('a lost reply to the last write is not a lost share', async () => {
    const fixture = new SimulatedFixture();
    for (const server of fixture.servers) server.fault = only('append', { type: 'lose-reply' });
    const result = await fixture.put(content(1000));
    expect(result).toMatchObject({ state: 'succeed', happiness: 10 });
    for (const { memory } of fixture.servers) {
      expect(memory.requests.filter(({ method }) => method === 'append')).toHaveLength(1);
    }
  });
});

describe('time', () => {
  test('a hung server holds up one query briefly, and the next not at all', async () => {
    const fixture = new SimulatedFixture({ servers: 11 });
    fixture.servers[3].fault = faultPreset('hung');
    const first = await fixture.put(content(1000, 1));
    expect(first.happiness).toBe(10);
    expect(elapsedMs(first)).toBe(3000);

    const second = await fixture.put(content(1000, 2));
    expect(elapsedMs(second)).toBe(0);
    const { servers } = (await fixture.events(second.id)).find(({ type }) => type === 'prepared');
    expect(servers.filter(({ silentUntil }) => silentUntil).map(({ id }) => id)).toEqual(['s3']);
  });

  test('a server remembered as dead is asked when it is needed', async () => {
    const fixture = new SimulatedFixture();
    fixture.servers[3].fault = faultPreset('hung');
    await fixture.put(content(1000, 1));
    fixture.servers[3].fault = undefined;
    const result = await fixture.put(content(1000, 2), fixture.open({ terms: { happy: 10 } }));
    expect(result).toMatchObject({ state: 'succeed', happiness: 10 });
  });

  test('the others are sent while one allocation hangs, and a late grant is released', async () => {
    const fixture = new SimulatedFixture();
    fixture.servers[0].fault = only('allocate', {
      type: 'late',
      delayMs: 17_000,
      answerAnyway: true,
    });
    const { id, createdAt, happiness } = await fixture.put(FILE);
    const events = await fixture.events(id);
    expect(happiness).toBe(9);
    expect(events.find(({ op }) => op === 'append').time - createdAt).toBe(3000);
    expect(events.filter(({ late }) => late)).toMatchObject([{ op: 'allocate', status: 'ok' }]);
    expect(fixture.reservations).toEqual([]);
  });

  const trickle = only('append', { type: 'trickle', sliceBytes: 512, intervalMs: 1000 });

  test('a trickling server is given up', async () => {
    const fixture = new SimulatedFixture();
    fixture.servers[0].fault = trickle;
    const result = await fixture.put(content(3_000_000));
    expect(result).toMatchObject({ state: 'succeed', happiness: 9 });
    expect(elapsedMs(result)).toBeLessThan(120_000);
    expect(fixture.reservations).toEqual([]);
  });

  test('a trickling server is kept if happiness needs it', async () => {
    const fixture = new SimulatedFixture({ terms: { happy: 10 } });
    fixture.servers[0].fault = trickle;
    expect(await fixture.put(FILE)).toMatchObject({ state: 'succeed', happiness: 10 });
  });

  test('when all are slow, none is blamed', async () => {
    const fixture = new SimulatedFixture({ servers: 12 });
    for (const server of fixture.servers) {
      server.fault = (request) => trickle(request) ?? { type: 'delay', delayMs: 10_000 };
    }
    const result = await fixture.put(FILE);
    expect(result).toMatchObject({ happiness: 10, bytesSent: result.plannedBytes });
  });

  test('a resume does not wait for a dead server that was replaced', async () => {
    const fixture = new SimulatedFixture({ servers: 11 });
    const { waybill, upload } = await halfway(fixture);
    inUse(fixture)[0].fault = faultPreset('hung');
    await fixture.clock.pass(20_000);
    waybill.kill();
    const resumedAt = fixture.clock.now();
    const [resumed] = await fixture.run(fixture.open().resume());
    expect(await fixture.run(resumed.result)).toMatchObject({ happiness: 10 });
    const events = await fixture.events(upload.id);
    const write = events.find(({ op, time }) => op === 'append' && time > resumedAt);
    expect(write.time - resumedAt).toBe(3000);
  });

  test('a wait outlives a crash', async () => {
    const fixture = new SimulatedFixture();
    for (const server of fixture.servers) server.fault = faultPreset('broken');
    const waybill = fixture.open();
    const upload = await fixture.start(waybill, FILE);
    await fixture.clock.pass(100);
    waybill.kill();
    const [resumed] = await fixture.run(fixture.open().resume());
    await fixture.run(resumed.outcome);

    const events = await fixture.events(upload.id);
    const planned = events.find(({ type }) => type === 'planned');
    const next = events.find(({ seq, state }) => seq > planned.seq && state === 'query');
    expect(next.seq).toBeGreaterThan(events.find(({ type }) => type === 'resumed').seq);
    expect(next.time - planned.time).toBe(Math.round(250 * (1 + planned.jitter)));
  });
});

describe('waves', () => {
  /** The most shares that had begun and were not complete, at any time after the first minute. */
  async function mostAtOnce(fixture, id) {
    const writes = (await fixture.events(id)).filter(({ op }) => op === 'append');
    const open = new Set();
    let most = 0;
    for (const { server, outcome } of writes.filter(({ time }) => time > writes[0].time + 60_000)) {
      most = Math.max(most, open.add(server).size);
      if (outcome === 'complete') open.delete(server);
    }
    return most;
  }

  test.each([
    ['a long transfer goes in waves', { limit: 1000 }, 2],
    ['a short one does not', { limit: 8000 }, 10],
    ['an option overrides the choice', { limit: 8000, terms: { wave: 3 } }, 3],
  ])('%s', async (_, options, expected) => {
    const fixture = new SimulatedFixture();
    const { id, happiness } = await fixture.put(FILE, fixture.open(options));
    expect(happiness).toBe(10);
    expect(await mostAtOnce(fixture, id)).toBe(expected);
  });

  test('a machine that is online for 30 s a day still finishes', async () => {
    const fixture = new SimulatedFixture();
    let days = 0;
    for (let state; state !== 'succeed' && days < 10; days++) {
      const waybill = fixture.open(SLOW);
      const upload = await fixture.start(waybill, FILE);
      await fixture.clock.pass(30_000);
      ({ state } = await fixture.run(waybill.status(upload.id)));
      waybill.kill();
      await fixture.clock.pass(24 * 3_600_000);
    }
    expect(days).toBeLessThanOrEqual(6);
  });
});
