import { StorageError } from '../../src/storage/storage-error.js';
import { faultPreset } from '../../src/testing/index.js';
import { content, Rig } from '../support/rig.js';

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
export function historyOf(rig, id, blueprint) {
  const { history } = rig.open(blueprint);
  return {
    rig,
    id,
    log: (options) => rig.run(collect(history.log(id, options))),
    replay: (options) => rig.run(history.replay(id, options)),
    explain: () => rig.run(history.explain(id)),
    export: async (options) => (await rig.run(collect(history.export(id, options)))).join(''),
    report: (options) => rig.run(history.report(id, options)),
    prune: (before = rig.clock.now() + 1) => rig.run(history.prune({ before })),
  };
}

/** An upload to its end, over servers a, b, c… that are in these modes, or have these specs. */
export async function uploadTo(modes, terms = {}, label = 'file') {
  const servers = modes.map((mode, index) => ({
    id: 'abcdefghij'[index],
    ...(typeof mode === 'string' ? { fault: faultPreset(mode) } : mode),
  }));
  const rig = new Rig({ servers, terms: { ...SMALL_TERMS, ...terms } });
  const upload = await rig.start(rig.open(), FILE, { label });
  await rig.run(upload.outcome);
  return historyOf(rig, upload.id);
}

/** An upload that is half sent, with a write open to each server. */
export async function halfway(blueprint = {}) {
  const rig = new Rig({ servers: 4, terms: SMALL_TERMS });
  const waybill = rig.open({ limit: 10_000, ...blueprint });
  const upload = await rig.start(waybill, FILE);
  await rig.until(upload, 0.5);
  await rig.clock.pass(100);
  return { waybill, upload, ...historyOf(rig, upload.id) };
}

export async function finish(rig, blueprint) {
  const [resumed] = await rig.run(rig.open(blueprint).resume());
  return rig.run(resumed.outcome);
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
  const rig = new Rig({ servers: TOWNS.map((id) => ({ id, ...serverOptions })) });
  const working = (server) => {
    const slowness = 1 + (TOWNS.indexOf(server.id) % 11) / 12;
    return ({ method, length }) => {
      const delayMs = method === 'append' ? (length / sizeBytes) * 110_000 : 260;
      return { type: 'delay', delayMs: delayMs * slowness * (0.8 + 0.4 * rig.clock.random()) };
    };
  };
  for (const server of rig.servers) server.fault = working(server);
  rig.server('cellar').memory.readOnly = true;
  const blueprint = { terms: { timeoutMs: 6_000 } };
  const waybill = rig.open(blueprint);
  const label = '/srv/backups/ledger-2029.tar.zst';
  const upload = await rig.start(waybill, content(sizeBytes), { label });

  await rig.until(upload, 0.12);
  const [flaky, dying, last] = ['dublin', 'lyon', 'riga'].map((id) => rig.server(id));
  flaky.fault = () => {
    flaky.fault = working(flaky);
    saying('The connection was reset (ECONNRESET).', 'transient')();
  };
  await rig.until(upload, 0.22);
  dying.fault = () => ({ type: 'hang' });
  await rig.until(upload, 0.5);
  await rig.clock.pass(700);
  waybill.kill();
  await rig.clock.pass(11 * 60_000);

  const [resumed] = await rig.run(rig.open(blueprint).resume());
  await rig.until(resumed, 0.7);
  const full = saying('Its disk is full (ENOSPC).', 'full');
  last.fault = (request) => (request.method === 'append' ? full : working(last))(request);
  await rig.run(resumed.outcome);
  return { flaky: flaky.id, dying: dying.id, last: last.id, ...historyOf(rig, upload.id) };
}
