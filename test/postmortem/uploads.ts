import { StorageError } from '../../src/storage/storage-error.js';
import { faultPreset } from '../../src/testing/index.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';

export const FILE = content(200_000);
export const SMALL_TERMS = { needed: 2, happy: 3, total: 4 };
/** Markup, a terminal's escapes, a forged line and a reversal of direction. */
export const HOSTILE =
  '</script></title><img src=x onerror="globalThis.hacked=1"><!--\' $& \x1b[2J\x9b31m\x07\r\nforged\u202e';

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** A fault that makes a server say these words. */
export function saying(message, fault = 'permanent') {
  return () => {
    throw new StorageError(fault, message);
  };
}

/** One upload's history, as another process sees it. */
export function historyOf(fixture, id, blueprint) {
  const { history } = fixture.open(blueprint);
  return {
    fixture,
    id,
    log: (options) => fixture.run(collect(history.log(id, options))),
    replay: (options) => fixture.run(history.replay(id, options)),
    explain: () => fixture.run(history.explain(id)),
    export: async (options) => (await fixture.run(collect(history.export(id, options)))).join(''),
    report: (options) => fixture.run(history.report(id, options)),
    prune: (before = fixture.clock.now() + 1) => fixture.run(history.prune({ before })),
  };
}

/** An upload to its end, over servers a, b, c… that are in these modes, or have these specs. */
export async function uploadTo(modes, terms = {}, label = 'file') {
  const servers = modes.map((mode, index) => ({
    id: 'abcdefghij'[index],
    ...(typeof mode === 'string' ? { fault: faultPreset(mode) } : mode),
  }));
  const fixture = new SimulatedFixture({ servers, terms: { ...SMALL_TERMS, ...terms } });
  const upload = await fixture.start(fixture.open(), FILE, { label });
  await fixture.run(upload.outcome);
  return historyOf(fixture, upload.id);
}

/** An upload that is half sent, with a write open to each server. */
export async function halfway(blueprint = {}) {
  const fixture = new SimulatedFixture({ servers: 4, terms: SMALL_TERMS });
  const waybill = fixture.open({ limit: 10_000, ...blueprint });
  const upload = await fixture.start(waybill, FILE);
  await fixture.until(upload, 0.5);
  await fixture.clock.pass(100);
  return { waybill, upload, ...historyOf(fixture, upload.id) };
}

export async function finish(fixture, blueprint) {
  const [resumed] = await fixture.run(fixture.open(blueprint).resume());
  return fixture.run(resumed.outcome);
}

/** An upload that fails, in which the label, a server's name and its words are all hostile. */
export function hostileUpload() {
  return uploadTo(['writable', { id: `x${HOSTILE}`, fault: saying(HOSTILE) }], {}, HOSTILE);
}

const TOWNS = 'attic basel cellar dublin ghent lyon malmo office oslo porto riga turin'.split(' ');

/**
 * Twelve servers of different speeds. One is full, one errs once, one dies and is replaced, the
 * process crashes, and another server dies when no spare is left.
 */
export async function eventfulUpload(sizeBytes = 900_000, serverOptions = {}) {
  const fixture = new SimulatedFixture({ servers: TOWNS.map((id) => ({ id, ...serverOptions })) });
  const working = (server) => {
    const slowness = 1 + (TOWNS.indexOf(server.id) % 11) / 12;
    return ({ method, length }) => {
      const delayMs = method === 'append' ? (length / sizeBytes) * 110_000 : 260;
      return { type: 'delay', delayMs: delayMs * slowness * (0.8 + 0.4 * fixture.clock.random()) };
    };
  };
  for (const server of fixture.servers) server.fault = working(server);
  fixture.server('cellar').memory.readOnly = true;
  const blueprint = { terms: { timeoutMs: 6_000 } };
  const waybill = fixture.open(blueprint);
  const label = '/srv/backups/ledger-2029.tar.zst';
  const upload = await fixture.start(waybill, content(sizeBytes), { label });

  await fixture.until(upload, 0.12);
  const [flaky, dying, last] = ['dublin', 'lyon', 'riga'].map((id) => fixture.server(id));
  flaky.fault = () => {
    flaky.fault = working(flaky);
    saying('The connection was reset (ECONNRESET).', 'transient')();
  };
  await fixture.until(upload, 0.22);
  dying.fault = () => ({ type: 'hang' });
  await fixture.until(upload, 0.5);
  await fixture.clock.pass(700);
  waybill.kill();
  await fixture.clock.pass(11 * 60_000);

  const [resumed] = await fixture.run(fixture.open(blueprint).resume());
  await fixture.until(resumed, 0.7);
  const full = saying('Its disk is full (ENOSPC).', 'full');
  last.fault = (request) => (request.method === 'append' ? full : working(last))(request);
  await fixture.run(resumed.outcome);
  return { flaky: flaky.id, dying: dying.id, last: last.id, ...historyOf(fixture, upload.id) };
}
