import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import Database from 'better-sqlite3';
import { createVault, openVault } from '../../../src/vault/index.js';
import { SPOOL } from '../journal-spool.js';
import { Disk } from './disks.js';
import { Model } from './model.js';

/** What a disk that is away, full or damaged, or a second history, may cause. */
const FAULT_CODES = [
  'NO_QUORUM',
  'UNHAPPY',
  'PAUSED',
  'UNRECOVERABLE',
  'VAULT_FORKED',
  'READ_ONLY',
];
const PACKED_BYTES = 300;

/** The disks, the homes and the model of one scenario, and the ways to run a process among them. */
export class World {
  model = new Model();
  /** The disks of the writer's config. */
  grid;
  /** The share settings of its config. */
  shares;
  /** Whether a disk has lost something since the vault was last made healthy. */
  isDamaged = false;
  #disks;
  #databases = [];
  #watchers = new Map();
  #values = 0;

  constructor(simulation) {
    const { fixture, scenario } = simulation;
    this.simulation = simulation;
    this.fixture = fixture;
    this.clock = simulation.clock;
    this.home = fixture.db;
    this.#disks = fixture.servers.map(
      (server) => new Disk(server, (disk, request, process) => this.#watchers.get(process)?.()),
    );
    this.grid = this.#disks.slice(0, scenario.disks);
    this.spares = this.#disks.slice(scenario.disks);
  }

  async create() {
    await this.inProcess({}, async (waybill) => {
      this.key = (await createVault(waybill, 'v')).key;
    });
  }

  newHome() {
    const db = new Database(':memory:');
    this.#databases.push(db);
    return db;
  }

  /** Resolves to undefined if the process crashes. */
  async inProcess(
    { home = this.home, disks = this.grid, shares = this.shares, crashAtRequest },
    work,
  ) {
    for (const disk of this.#disks) disk.server.isRemoved = !disks.includes(disk);
    const waybill = this.fixture.open({ db: home, spool: SPOOL, terms: shares });
    let requests = 0;
    const crashed = new Promise((resolve) => {
      this.#watchers.set(waybill.process, () => {
        requests++;
        if (requests !== crashAtRequest) return;
        this.simulation.note(`${waybill.process} crashes`);
        waybill.kill();
        resolve();
      });
    });
    const working = async () => {
      try {
        return await work(waybill);
      } finally {
        await waybill.close();
      }
    };
    try {
      return await this.clock.run(Promise.race([crashed, working()]));
    } finally {
      waybill.kill();
    }
  }

  inVault({ open = {}, ...options }, work) {
    return this.inProcess(options, async (waybill) =>
      work(await openVault(waybill, 'v', open), waybill),
    );
  }

  /** Opens the vault by its key in a new home, which reads whatever is in reach. */
  fromKey(disks, work) {
    const open = { key: this.key, onIncomplete: () => {} };
    return this.inVault({ home: this.newHome(), disks, open }, work);
  }

  /** Each value is new, and its size tells it from every other. */
  newValue(isPacked) {
    this.#values++;
    return isPacked
      ? `${this.#values}`.padEnd(PACKED_BYTES + this.#values, '.')
      : `${this.#values}`;
  }

  /** A value of null deletes the name. */
  async change(vault, name, value) {
    this.model.attempt(name, value && labelOf(value));
    if (value === null) await vault.delete(name);
    else {
      await vault.put(
        name,
        { bytes: Buffer.from(value) },
        { attributes: { label: labelOf(value) } },
      );
    }
    this.model.acknowledge(name, value && labelOf(value));
  }

  /** Resolves to the error, if the work fails as a fault may make it. */
  async tolerate(work) {
    try {
      await work;
    } catch (error) {
      this.simulation.note(`fails: ${error.code} ${error.message}`);
      // The one head in reach may have rotted while the others are away.
      const isHidden =
        error.code === 'VAULT_DAMAGED' && this.isDamaged && this.grid.some(({ isAway }) => isAway);
      if (!FAULT_CODES.includes(error.code) && !isHidden) throw error;
      return error;
    }
  }

  close() {
    for (const db of this.#databases) db.close();
  }
}

export async function listContents(vault) {
  const contents = new Map();
  for await (const { name, attributes } of vault.list()) contents.set(name, attributes.label);
  return contents;
}

export async function restoreContents(vault, waybill) {
  const contents = new Map();
  for await (const { name, cap } of vault.list()) {
    const bytes = await buffer(waybill.getStream(cap)).catch((error) =>
      assert.fail(`${name} does not restore: ${error.message}`),
    );
    contents.set(name, labelOf(bytes.toString()));
  }
  return contents;
}

function labelOf(value) {
  return `${parseInt(value)} of ${value.length} bytes`;
}
