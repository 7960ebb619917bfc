import { buffer } from 'node:stream/consumers';
import { createVault, openVault } from '../../src/vault/index.js';
import { collect, RealTimeFixture } from '../support/real-time-fixture.js';

/** A new vault `v` on three servers in memory that can delete, with its writer's Waybill. */
export async function vaultFixture(serverOptions = {}, options = {}) {
  const fixture = new RealTimeFixture({
    discardRemoves: true,
    listsLengths: true,
    ...serverOptions,
  });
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
    shareCount: () => fixture.memories.flatMap((memory) => memory.holdings()).length,
    /** The records of the vault on one server, by id. */
    recordsOn: (index) => [...fixture.memories[index].vaultRecords.sets.values()][0],
  });
}

export const namesIn = async (vault, prefix?) =>
  (await collect(vault.list(prefix))).map(({ name }) => name);
export const read = (vault, name, options?) => buffer(vault.getStream(name, options));
