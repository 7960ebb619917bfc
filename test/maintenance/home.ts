import { buffer } from 'node:stream/consumers';
import { maintain, readHealth } from '../../src/maintenance/index.js';
import { MemoryServer } from '../../src/testing/index.js';
import { createVault, openVault } from '../../src/vault/index.js';
import { SPOOL } from '../simulator/journal-spool.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;
export const AWAY = () => ({ type: 'fail', fault: 'transient' });

const STARTUP_MS = 500;
const DISK = { discardRemoves: true, listsLengths: true };

/** A home with a vault `v` on disks in memory, in virtual time. Each call is a process of its own. */
export class Home extends SimulatedFixture {
  #objects = 0;

  /** `servers` has the id of each, or its options. */
  static async create({ servers = ['a', 'b', 'c'], terms, leaseMs, ...settings } = {}) {
    const home = new Home({
      servers: servers.map((one) => ({
        ...DISK,
        ...(typeof one === 'string' ? { id: one } : one),
      })),
      terms: { needed: 2, happy: 2, total: 3, ...terms },
      spool: SPOOL,
      ...settings,
    });
    // A disk has no leases.
    if (leaseMs === undefined) for (const { memory } of home.servers) withoutLeases(memory);
    home.key = (await home.inProcess((waybill) => createVault(waybill, 'v'))).key;
    return home;
  }

  async inProcess(work, settings?) {
    await this.clock.pass(STARTUP_MS);
    const waybill = this.open(settings);
    try {
      return await this.run(work(waybill));
    } finally {
      await this.run(waybill.close());
    }
  }

  inVault(work, settings?, options?) {
    return this.inProcess(
      async (waybill) => work(await openVault(waybill, 'v', options), waybill),
      settings,
    );
  }

  maintain(options?) {
    return this.inProcess((waybill) => maintain(waybill, options));
  }

  health() {
    return this.inProcess((waybill) => readHealth(waybill));
  }

  /** Stores new content, and gives its storage index. */
  store(name, size = 3000) {
    const bytes = Buffer.concat([Buffer.from(`${++this.#objects} `), content(size)]);
    return this.inVault(async (vault, waybill) => {
      const { id } = await vault.put(name, { bytes });
      return { name, bytes, storageIndex: (await waybill.status(id)).storageIndex };
    });
  }

  async storeMany(count, size?) {
    const files = [];
    for (let index = 0; index < count; index++) files.push(await this.store(`file-${index}`, size));
    return files;
  }

  read(name) {
    return this.inVault((vault) => buffer(vault.getStream(name)));
  }

  /** Without an id, all are back. */
  takeAway(...ids) {
    for (const server of this.servers) server.fault = ids.includes(server.id) ? AWAY : undefined;
  }

  replaceDisk(id) {
    const memory = new MemoryServer({ identity: `new ${id}`, clock: this.clock, ...DISK });
    Object.assign(this.server(id), { memory: withoutLeases(memory), fault: undefined });
  }

  /** How many shares of a file each server has. */
  spread({ storageIndex }) {
    return this.servers.map(({ memory }) => memory.sharesOf(storageIndex).length);
  }

  holdersOf({ storageIndex }) {
    return this.servers.filter(({ memory }) => memory.sharesOf(storageIndex).length > 0);
  }

  /** Applies `corrupt` or `delete` of a server in memory to its shares of a file. */
  damage(id, how, { storageIndex }, offset = 100) {
    const { memory } = this.server(id);
    for (const share of memory.sharesOf(storageIndex)) memory[how]({ storageIndex, share }, offset);
  }
}

function withoutLeases(memory) {
  return Object.assign(memory, { traits: { ...memory.traits, leaseMs: undefined } });
}
