// The servers count what reaches them, with no code of the audit, and the journal must agree.
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { createVault, openVault } from '../../src/vault/index.js';
import { collect, RealTimeFixture } from '../support/real-time-fixture.js';
import { content } from '../support/simulated-fixture.js';

const RECORD_METHODS = {
  list: 'list-records',
  read: 'read-record',
  write: 'write-record',
  delete: 'delete-record',
  renew: 'renew-records',
};
const SHARE_METHODS = {
  listPage: 'list-page',
  deleteShare: 'delete',
  deletePartials: 'delete-partials',
};
const CHANGES = ['write-record', 'delete-record', 'delete', 'delete-partials'];

/** Notes each call of each method, whatever methods a back end has. */
function counting(target, names, note) {
  return new Proxy(target, {
    get(_, key) {
      const value = target[key];
      if (key === 'vaultRecords') return value && counting(value, RECORD_METHODS, note);
      if (typeof value !== 'function' || key === 'close') return value;
      return (...args) => {
        note(names[key] ?? key);
        return value.apply(target, args);
      };
    },
  });
}

function tally(keys) {
  const counts = {};
  for (const key of keys) counts[key] = (counts[key] ?? 0) + 1;
  return counts;
}

/** Every request that the journal has for a run, as "server op". */
async function journalled(waybill, id) {
  const entries = await collect(waybill.runs.log(id));
  const requests = [];
  for (const entry of entries) {
    if (entry.type === 'request' && !entry.upload) requests.push(`${entry.server} ${entry.op}`);
    for (const [op, count] of Object.entries(entry.reads ?? {})) {
      expect(CHANGES).not.toContain(op);
      requests.push(...Array(count).fill(`${entry.server} ${op}`));
    }
    if (entry.type !== 'upload' || entry.state !== 'begun') continue;
    for await (const { server, op } of waybill.history.log(entry.upload, { type: 'answered' })) {
      requests.push(`${server} ${op}`);
    }
  }
  const abandoned = entries.reduce((sum, entry) => sum + (entry.abandoned ?? 0), 0);
  return { requests, abandoned };
}

test('the journal has every request of a backup, a restore, a repair and a collection', async () => {
  const fixture = new RealTimeFixture({ discardRemoves: true, listsLengths: true });
  const seen = [];
  let total = 0;
  const servers = fixture.servers.map(({ id, storage }) => ({
    id,
    storage: counting(storage, SHARE_METHODS, (op) => seen.push(`${id} ${op}`)),
  }));
  const names = ['1', '2', '3'];
  const WORK = {
    creation: (waybill) => createVault(waybill, 'v'),
    async backup(_, vault) {
      const faults = [{ type: 'fail', fault: 'transient' }];
      fixture.fault = ({ method, isRecord }) =>
        method === 'append' && !isRecord ? faults.pop() : undefined;
      for (const name of names) await vault.put(name, { bytes: content(90_000, Number(name)) });
    },
    async restore(_, vault) {
      for (const name of names) await buffer(vault.getStream(name));
    },
    async repair(_, vault) {
      const [memory] = fixture.memories;
      for (const share of memory.holdings()) memory.delete(share);
      const outcomes = await collect(vault.repair());
      expect(outcomes.map(({ result }) => result.placed.length)).toEqual([1, 1, 1]);
      await collect(vault.renew());
    },
    async collection(_, vault) {
      for (const name of names) await vault.delete(name);
      expect(await vault.gc({ graceMs: 0 })).toMatchObject({ files: 3 });
    },
  };

  for (const [kind, work] of Object.entries(WORK)) {
    const waybill = await fixture.open({ servers, run: { kind } });
    await work(waybill, kind === 'creation' ? undefined : await openVault(waybill, 'v'));
    await waybill.close();

    const reader = await fixture.open();
    const run = await reader.runs.find(waybill.runs.own.id);
    const { requests, abandoned } = await journalled(reader, run.id);
    expect(seen.length, kind).toBeGreaterThan(5);
    expect({ kind, abandoned, requests: tally(requests) }).toEqual({
      kind,
      abandoned: 0,
      requests: tally(seen),
    });
    const byServer = Object.fromEntries(run.servers.map((one) => [one.server, one.requests]));
    expect(byServer, kind).toEqual(tally(seen.map((request) => request[0])));
    total += seen.splice(0).length;
  }
  const records = await collect((await fixture.open()).history.servers());
  expect(records.reduce((sum, { responses }) => sum + responses, 0)).toBe(total);
});
