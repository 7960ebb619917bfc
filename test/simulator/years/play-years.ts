import assert from 'node:assert/strict';
import { EVENTS } from './events.js';
import { followAdvice } from './operator.js';
import { listContents, restoreContents, World } from './world.js';

/** A head, an older one to fall back on, one of another history, and what a crash leaves. */
const MAX_USUAL_RECORDS = 7;
const WEEK_MS = 7 * 24 * 3_600_000;

export class YearsRun {
  /** The ids of the disks that have ever refused deletions. */
  #refusers = new Set();

  constructor(simulation) {
    this.simulation = simulation;
    this.scenario = simulation.scenario;
    this.world = new World(simulation);
  }

  async play() {
    const { world, simulation } = this;
    try {
      await world.create();
      for (const event of this.scenario.events) {
        await world.clock.pass(event.afterMs);
        simulation.note(JSON.stringify(event));
        await EVENTS[event.type](world, event);
        this.#checkRecords();
        await this.#checkListings(world.grid[event.disk]);
      }
      await this.#finish();
    } finally {
      world.close();
    }
  }

  /** Rule 7. */
  #checkRecords() {
    const { maxRecords } = this.scenario.options.vaultLimits;
    for (const { id, heads } of this.world.grid) {
      const limit = this.#hasRefused(id) ? maxRecords + 2 : MAX_USUAL_RECORDS;
      assert(heads.size <= limit, `records pile up on ${id}: ${heads.size}`);
    }
  }

  #hasRefused(id) {
    if (this.world.grid.find((disk) => disk.id === id).refusesDeletions) this.#refusers.add(id);
    return this.#refusers.has(id);
  }

  /** Rules 2 and 3, and rule 8 at any time: a member alone lists what was settled when it was whole. */
  async #checkListings(disk) {
    const { world } = this;
    const { model } = world;
    await world.inVault({}, (vault) =>
      world.tolerate(
        listContents(vault).then((contents) => model.check(contents, 'by the writer')),
      ),
    );
    if (world.isDamaged) return;
    const { isAway } = disk;
    disk.isAway = false;
    const alone = await world.fromKey([disk], listContents);
    disk.isAway = isAway;
    for (const name of model.settled) {
      assert(alone.has(name), `${disk.id} alone does not list ${name}`);
    }
  }

  async #finish() {
    const { world } = this;
    const { model } = world;
    await followAdvice(world);
    for (const disk of world.grid) {
      model.check(await world.fromKey([disk], listContents), `from ${disk.id} alone`);
    }
    const needed = this.scenario.isMirror ? 1 : 2;
    for (const disks of subsetsOf(world.grid, needed)) {
      model.check(await world.fromKey(disks, restoreContents), 'in a restore');
    }

    for (const disk of world.grid) disk.refusesDeletions = false;
    await world.clock.pass(2 * WEEK_MS);
    await world.inVault({}, (vault) => vault.gc());
    for (const { id, heads } of world.grid) {
      assert.equal(heads.size, 1, `records pile up on ${id}: ${heads.size}`);
    }
    model.check(await world.inVault({}, restoreContents), 'after the last collection');
  }
}

function subsetsOf(items, size) {
  if (size === 0) return [[]];
  return items.flatMap((item, index) =>
    subsetsOf(items.slice(index + 1), size - 1).map((rest) => [item, ...rest]),
  );
}
