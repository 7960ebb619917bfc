import { buffer } from 'node:stream/consumers';
import { runtimeOf } from '../../src/runtime/runtime.js';
import { createVault, openVault } from '../../src/vault/index.js';
import { collect, RealTimeFixture } from '../support/real-time-fixture.js';

/** A new vault `v` on three servers in memory that can delete, with its writer's Waybill. */
export async function vaultFixture(serverOptions = {}, options = {}, vaultLimits = {}) {
  const fixture = new RealTimeFixture({
    discardRemoves: true,
    listsLengths: true,
    ...serverOptions,
  });
  const open = fixture.open.bind(fixture);
  fixture.open = async (given) => {
    const opened = await open(given);
    Object.assign(runtimeOf(opened).settings, { vaultLimits });
    return opened;
  };
  const waybill = await fixture.open(options);
  const { key } = await createVault(waybill, 'v');
  let homes = 0;
  return Object.assign(fixture, {
    waybill,
    key,
    vault: await openVault(waybill, 'v'),
    /** Opens the vault by its key in a new home. */
    async openElsewhere(vaultOptions = {}, waybillOptions = {}) {
      const other = await fixture.open({
        journal: fixture.at(`home-${++homes}.sqlite`),
        ...waybillOptions,
      });
      return openVault(other, 'v', { key, ...vaultOptions });
    },
    /** Makes every request to these servers fail. */
    without: (...ids) => ({ servers: fixture.servers.filter(({ id }) => !ids.includes(id)) }),
    /** Opens the writer's home again, as a new process would. */
    reopen: async (waybillOptions = {}, vaultOptions = {}) =>
      openVault(await fixture.open({ ...options, ...waybillOptions }), 'v', vaultOptions),
    /** Keeps these servers in the config, and makes them fail. Without any, all work again. */
    breakServers(...ids) {
      fixture.fault = (_, id) =>
        ids.includes(id) ? { type: 'fail', fault: 'permanent' } : undefined;
    },
    /** Deletes every share of a file, from all servers or from those at these indexes. */
    lose(storageIndex, indexes = [0, 1, 2]) {
      for (const memory of indexes.map((index) => fixture.memories[index])) {
        for (const share of memory.sharesOf(storageIndex)) memory.delete({ storageIndex, share });
      }
    },
    shareCount: () => fixture.memories.flatMap((memory) => memory.holdings()).length,
    /** The records of the vault on one server, by id. */
    recordsOn: (index) => [...fixture.memories[index].vaultRecords.sets.values()][0],
  });
}

export const namesIn = async (vault, prefix?) =>
  (await collect(vault.list(prefix))).map(({ name }) => name);
export const read = (vault, name, options?) => buffer(vault.getStream(name, options));

export const putText = (vault, name, text = name, options?) =>
  vault.put(name, { bytes: Buffer.from(text) }, options);
export const readText = async (vault, name) => String(await read(vault, name));
