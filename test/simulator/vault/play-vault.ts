import assert from 'node:assert/strict';
import Database from 'better-sqlite3';
import { listDirectory } from '../../../src/tree/index.js';
import { createVault, openVault } from '../../../src/vault/index.js';
import { content } from '../../support/simulated-fixture.js';
import { storageIndexOf } from '../backup/oracle.js';
import { download } from '../backup/restorer.js';
import { SourceFolder } from '../backup/source-folder.js';
import { Leftovers } from './leftovers.js';
import { SPOOL } from '../journal-spool.js';
import { Model } from './model.js';
import { Network } from './network.js';
import { CONTENTS, NAMES } from './scenario.js';

/** What a fault may cause. On a perfect network, only a home that is not the writer may fail. */
const FAULT_CODES = ['NO_QUORUM', 'UNHAPPY', 'PAUSED', 'UNRECOVERABLE'];
const STALL_MS = 2500;
/** Each value has a size of its own, so that a listing tells which value a name has. */
const sizeOf = (type, number) => ({ put: 100, 'put-own': 200, 'put-tiny': 10 })[type] + number;
const bytesOf = (size) => content(size, size % 256);

export class VaultRun {
  #model = new Model();
  #databases = [];
  #homes;
  #key;
  #folder;
  /** A file outside the vault, whose content the vault has too. */
  #outside;

  constructor(simulation) {
    this.simulation = simulation;
    this.fixture = simulation.fixture;
    this.clock = simulation.clock;
    this.network = new Network(simulation);
  }

  async play() {
    const { scenario } = this.simulation;
    const { settings } = this.fixture;
    settings.vaultLimits = { flushEntries: scenario.tailEntries };
    this.#folder = new SourceFolder(this.clock);
    try {
      await this.clock.run(this.#setUp());
      for (const phase of scenario.phases) await this.clock.run(this.#playPhase(phase));
      settings.vaultLimits = {};
      await this.clock.run(this.#finish());
      await this.#checkLeaks();
    } finally {
      this.#folder.remove();
      for (const db of this.#databases) db.close();
    }
  }

  async #setUp() {
    const { fixture } = this;
    this.#folder.apply({ path: 'file', size: 300, contentSeed: 1 });
    for (let number = 0; number < CONTENTS; number++) {
      fixture.files.set(String(number), bytesOf(sizeOf('put-own', number)));
    }
    fixture.servers[3].isRemoved = true;
    for (const { id, memory } of fixture.servers) this.#watchDeletions(id, memory);
    const writer = { db: fixture.db, takeOvers: [{ start: 0, end: 0 }] };
    await this.#inProcess(writer, async (waybill) => {
      this.#outside = await (await waybill.put({ source: { name: 'memory', ref: '0' } })).result;
      this.#key = (await createVault(waybill, 'v')).key;
    });
    this.#homes = { writer };
  }

  /** Rules 5 and 6: no request, however late, deletes the last copy of a share that a name needs. */
  #watchDeletions(id, memory) {
    const { deleteShare } = memory;
    if (!deleteShare) return;
    memory.deleteShare = (share, call) => {
      const owner = this.#model.ownerOf(share.storageIndex);
      const hasCopy = (server) =>
        server.id !== id && server.memory.sharesOf(share.storageIndex).includes(share.share);
      if (owner && !this.fixture.servers.some(hasCopy)) {
        this.violation ??= `a share that ${owner} needs was deleted from ${id}`;
      }
      return deleteShare(share, call);
    };
  }

  #newHome(image, takeOvers = []) {
    const db = new Database(image ?? ':memory:');
    this.#databases.push(db);
    return { db, takeOvers: [...takeOvers] };
  }

  /** `copy` is the writer's home as it was at the last `copy-home`, or at its first use. */
  #home(name) {
    const { writer } = this.#homes;
    return (this.#homes[name] ??=
      name === 'copy' ? this.#newHome(writer.db.serialize(), writer.takeOvers) : this.#newHome());
  }

  /** Starts a process, in whose config alone the server at the index `drains` is draining. */
  #open({ db }, drains) {
    const { role = {} } = this.fixture.servers[drains] ?? {};
    const wasDraining = role.draining;
    role.draining = true;
    const waybill = this.fixture.open({ db, spool: SPOOL });
    role.draining = wasDraining;
    return waybill;
  }

  async #inProcess(home, work) {
    const waybill = this.#open(home);
    const result = await work(waybill);
    await waybill.close();
    waybill.kill();
    return result;
  }

  async #playPhase(phase) {
    if (phase.before === 'copy-home') this.#home('copy');
    if (phase.before === 'replace-server') await this.#replaceServer();
    if (phase.processes.some(({ home }) => home === 'other')) {
      await this.#inProcess(this.#home('other'), (waybill) =>
        openVault(waybill, 'v', { key: this.#key }),
      );
    }
    const running = phase.processes.map((process) => {
      const home = this.#home(process.home);
      return { ...process, home, waybill: this.#open(home, process.drains) };
    });
    this.network.phase = {
      ...phase,
      startedAt: this.clock.now(),
      firstProcess: running[0].waybill.process,
    };
    const isPerfect = phase.faultRate === 0 && !phase.outage;
    await Promise.all(running.map((process) => this.#playProcess(process, isPerfect)));
    this.network.phase = undefined;
    assert.equal(this.violation, undefined, this.violation);
  }

  async #playProcess({ home, waybill, operations, crashAtRequest, stallsAt }, isPerfect) {
    const process = { home, waybill, isPerfect, isDead: false, mayNotDelete: false };
    let requests = 0;
    const crashed = new Promise((resolve) => {
      this.network.watchers.set(waybill.process, ({ method, isRecord, storageIndex }) => {
        const deletes = method === 'discard' ? !isRecord : method === 'abort' && !storageIndex;
        if (deletes && process.mayNotDelete) {
          this.violation ??= 'a home that lost the vault deleted a share';
        }
        if (method === stallsAt && !isRecord) {
          stallsAt = null;
          waybill.suspend(STALL_MS);
        }
        if (++requests !== crashAtRequest) return;
        this.simulation.note(`${waybill.process} crashes`);
        process.isDead = true;
        waybill.kill();
        resolve();
      });
    });
    const working = async () => {
      const vault = await openVault(waybill, 'v');
      for (const operation of operations) {
        await this.clock.sleep(operation.afterMs);
        if (process.isDead) return;
        this.simulation.note(`${waybill.process} begins ${JSON.stringify(operation)}`);
        await this.#perform(process, vault, operation).then(
          () => this.simulation.note(`${waybill.process} is done`),
          (error) => {
            this.simulation.note(`${waybill.process} fails: ${error.code} ${error.message}`);
            if (process.isDead) return;
            const isAllowed =
              error.code === 'READ_ONLY'
                ? this.#mayBeReader(home)
                : !isPerfect && FAULT_CODES.includes(error.code);
            if (!isAllowed) throw error;
          },
        );
      }
      await waybill.close();
    };
    await Promise.race([crashed, working()]);
    waybill.kill();
  }

  #mayBeReader(home) {
    const others = Object.values(this.#homes).flatMap(({ takeOvers }) => takeOvers);
    return home.takeOvers.length === 0 || others.some(({ start }) => start > 0);
  }

  async #perform(process, vault, { type, name, content: number, trim }) {
    const model = this.#model;
    const { home, waybill } = process;
    const start = model.tick();
    if (type === 'stat') {
      return model.checkRead(name, (await vault.stat(name))?.size ?? null, start);
    }
    if (type === 'list') return void (await this.#checkListing(vault));
    if (type === 'repair') return this.#repairBesideOthers(process, vault, trim);
    if (type === 'take-over') {
      const takeOver = model.beginTakeOver(home);
      await openVault(waybill, 'v', { takeOver: true });
      takeOver.end = model.tick();
      return;
    }
    const wasFenced = model.isFenced(home);
    const takeOvers = home.takeOvers.length;
    await this.#change(process, vault, { type, name, number }, wasFenced);
    // Rule 4. Another process of the home may have taken the vault over meanwhile.
    assert(
      !wasFenced || home.takeOvers.length > takeOvers,
      `a home that lost the vault acknowledged ${type}`,
    );
  }

  async #change(process, vault, { type, name, number }, wasFenced) {
    const model = this.#model;
    if (type === 'gc') {
      process.mayNotDelete = wasFenced && process.home !== this.#homes.other;
      return vault.gc({ graceMs: 0 }).finally(() => (process.mayNotDelete = false));
    }
    const size = type === 'delete' ? null : type === 'put-tree' ? 300 : sizeOf(type, number);
    const write = model.beginWrite(name, size);
    const caps = [];
    if (type === 'delete') await vault.delete(name);
    else if (type === 'put-tree') {
      await vault.putTree(name, this.#folder.root, {
        onEntry: ({ path, cap }) => (caps[Number(path === '.')] = cap),
      });
    } else {
      const source =
        type === 'put-own'
          ? { source: { name: 'memory', ref: String(number) } }
          : { bytes: bytesOf(size) };
      caps.push((await vault.put(name, source)).cap);
    }
    if (process.isDead) return;
    const files = caps.flatMap((cap) => storageIndexOf(cap) ?? []);
    model.acknowledge(write, files);
    for (const file of model.ownerOf(files[0]) ? files : []) {
      const shares = this.fixture.servers.flatMap(({ memory }) => memory.sharesOf(file));
      assert.equal(new Set(shares).size, 2, `${name} was acknowledged without its shares`);
    }
  }

  /** Rules 2 and 3. */
  async #checkListing(vault) {
    const start = this.#model.tick();
    const objects = [];
    for await (const object of vault.list()) objects.push(object);
    for (const name of NAMES) {
      this.#model.checkRead(
        name,
        objects.find((object) => object.name === name)?.size ?? null,
        start,
      );
    }
    return objects;
  }

  async #checkRestore(waybill, vault) {
    for (const { name, type, size, cap } of await this.#checkListing(vault)) {
      const isTree = type === 'tree';
      const restored = await download(
        waybill,
        isTree ? (await listDirectory(waybill, cap))[0].cap : cap,
      ).catch((error) => assert.fail(`${name} does not restore: ${error.message}`));
      assert(
        restored.equals(isTree ? this.#folder.files.get('file') : bytesOf(size)),
        `${name} restores other bytes`,
      );
    }
  }

  /** Works as the writer, in a process of the home that has the vault, or takes it over. */
  #asWriter(work, home = this.#homes.writer) {
    return this.#inProcess(home, async (waybill) => {
      const vault = await openVault(waybill, 'v');
      // A take-over that had no answer may still take effect, and only a commit tells.
      const isWriter = await vault.delete('nothing').then(
        () => true,
        (error) => (error.code === 'READ_ONLY' ? false : Promise.reject(error)),
      );
      if (!isWriter) await this.#perform({ home, waybill }, vault, { type: 'take-over' });
      return work(waybill, vault);
    });
  }

  async #repair(vault) {
    assert.deepEqual((await vault.repairHead()).problems, []);
    for await (const { label, result, error } of vault.repair()) {
      assert(result?.healthy, `${label} does not restore: ${(error ?? result).message}`);
    }
  }

  /** What others delete meanwhile is not reported as lost. */
  async #repairBesideOthers({ isPerfect }, vault, trim) {
    for await (const { label, lostNames, storageIndex } of vault.repair({ trim })) {
      assert(!isPerfect || (storageIndex && !lostNames), `a false alarm about ${label}`);
    }
  }

  /** Rule 8: a server is added, and another is drained, removed and wiped. */
  async #replaceServer() {
    const [, leaving, , joining] = this.fixture.servers;
    if (!joining.isRemoved) return;
    await this.clock.sleep(20_000);
    joining.isRemoved = false;
    leaving.role.draining = true;
    await this.#asWriter(async (_, vault) => {
      await vault.gc({ graceMs: 0 });
      await this.#repair(vault);
    });
    leaving.isRemoved = true;
    leaving.memory.wipe();
  }

  async #finish() {
    const servers = this.fixture.servers.filter(({ isRemoved }) => !isRemoved);
    await this.clock.sleep(20_000);
    // Rule 1: the key is enough. If one share restores a file, a server is lost as well.
    const lost =
      this.simulation.scenario.terms.needed === 1 ? servers[this.simulation.scenario.seed % 3] : {};
    lost.isRemoved = true;
    await this.#inProcess(this.#newHome(), async (waybill) =>
      this.#checkRestore(waybill, await openVault(waybill, 'v', { key: this.#key })),
    );
    lost.isRemoved = false;

    await this.clock.sleep(3_600_000);
    await this.#asWriter(async (waybill, vault) => {
      await this.#checkRestore(waybill, vault);
      for (const name of NAMES) await this.#change({}, vault, { type: 'delete', name });
      await vault.gc({ graceMs: 0 });
    });
  }

  /** Rule 7. Only a repair, or a reservation that came late, may leave something for a week. */
  async #checkLeaks() {
    const left = new Leftovers(this.fixture, this.#outside);
    const processes = this.simulation.scenario.phases.flatMap((phase) => phase.processes);
    if (!processes.some((process) => 'drains' in process)) left.assertNo('holdings');
    if (left.any) {
      await this.clock.pass(8 * 24 * 3_600_000);
      // Only the home that collected a file looks for it again.
      for (const home of Object.values(this.#homes)) {
        await this.clock.run(this.#asWriter((_, vault) => vault.gc({ graceMs: 0 }), home));
      }
    }
    assert.equal(this.violation, undefined, this.violation);
    left.assertClean();
  }
}
