// What happens to a vault. Each event takes the world and its own part of the scenario.
import assert from 'node:assert/strict';
import { DISK_BYTES } from './disks.js';
import { followAdvice } from './operator.js';
import { sharesFor } from './scenario.js';
import { listContents } from './world.js';

const ONE_OF_ONE = { needed: 1, happy: 1, total: 1 };

export const EVENTS = {
  night,

  /** One disk goes off site, and any other comes back. */
  rotate(world, { disk, choice }) {
    for (const [index, one] of world.grid.entries()) one.isAway = index === disk && choice > 1;
  },

  /** A disk misses a compaction, and then the writer goes on with it, but does not repair. */
  async 'long-absence'(world, event) {
    await followAdvice(world);
    const disk = world.grid[event.disk];
    disk.isAway = true;
    await world.inVault({}, (vault) => world.tolerate(changeOften(world, vault, 'log', 13)));
    disk.isAway = false;
    await world.inVault({ crashAtRequest: event.crashAtRequest }, async (vault) => {
      await world.tolerate(changeOften(world, vault, 'log', 1));
      if (event.choice < 4) await world.tolerate(vault.gc({ graceMs: 0 }));
    });
  },

  /** The config changes, and a scratch put has settings of its own. */
  async settings(world, { needed }) {
    world.shares = sharesFor(world.grid.length, needed);
    await world.inVault({ shares: ONE_OF_ONE }, (vault) =>
      world.tolerate(changeOften(world, vault, 'scratch', 7)),
    );
  },

  async refuse(world, event) {
    const refusing = event.choice < 3 ? world.grid : [world.grid[event.disk]];
    for (const disk of refusing) disk.refusesDeletions = true;
    let commits = 0;
    for (let nights = 0; nights < 3; nights++) {
      await world.inVault({}, async (vault) => {
        for (let count = 0; count < 3; count++) {
          if (await world.tolerate(world.change(vault, 'log', world.newValue(false)))) return;
          commits++;
        }
      });
    }
    const { id, isAway } = refusing[0];
    if (commits === 0 || isAway || world.isDamaged) return;
    const { problems } = await world.inVault({}, (vault) => vault.checkHead());
    const isFound = problems.some(({ server, message }) => server === id && /delete/.test(message));
    assert(isFound, 'a refused deletion is no finding');
  },

  /** A read-only home that lacks one of the disks repairs night after night. */
  async reader(world, { disk }) {
    const home = world.newHome();
    const disks = world.grid.filter((_, index) => index !== disk);
    const open = { key: world.key, onIncomplete: () => {} };
    for (let nights = 0; nights < 4; nights++) {
      await world
        .inVault({ home, disks, open }, (vault) => world.tolerate(vault.repairHead()))
        .catch(ignoreNoHead);
    }
  },

  async rot(world, { disk, choice }) {
    await beforeDamage(world);
    world.grid[disk].rot(choice);
  },

  async 'roll-back'(world, event) {
    await followAdvice(world);
    const disk = world.grid[event.disk];
    const image = disk.image();
    await night(world, event);
    await beforeDamage(world);
    disk.restore(image);
  },

  /** No home may go back in silence, and a salvage then accepts what is left. */
  async 'roll-back-all'(world) {
    await followAdvice(world);
    const images = world.grid.map((disk) => disk.image());
    const names = world.model.image();
    await world.inVault({}, (vault) => world.change(vault, 'a', world.newValue(false)));
    const reader = { home: world.newHome(), open: { key: world.key } };
    await world.inVault(reader, listContents);
    for (const [index, disk] of world.grid.entries()) disk.restore(images[index]);
    for (const options of [{}, { home: reader.home }]) {
      const error = await world.inVault(options, (vault) => world.tolerate(listContents(vault)));
      assert(error, 'a home went back in silence');
    }
    world.model.restore(names);
    await followAdvice(world);
  },

  /** A disk dies, or of a mirror all but one, and new ones take their places. */
  async replace(world, { disk, choice }) {
    await beforeDamage(world);
    const isMajority = world.simulation.scenario.isMirror && choice < 6;
    const dying = world.grid.filter((_, index) => (index === disk) !== isMajority);
    if (dying.length > world.spares.length) return;
    world.grid = world.grid.map((one) => (dying.includes(one) ? world.spares.shift() : one));
  },

  /** The disks fill up, and puts go on failing. Removing must still work, and make room. */
  async fill(world) {
    for (const disk of world.grid) disk.refusesDeletions = false;
    await followAdvice(world);
    await world.inVault({}, (vault) =>
      world.change(vault, 'large', world.newValue(true).padEnd(40_000, '.')),
    );
    for (const disk of world.grid) disk.sizeBytes = disk.usedBytes;
    for (let nights = 0; nights < 3; nights++) {
      await world.inVault({}, (vault) =>
        world.tolerate(world.change(vault, 'a', world.newValue(true))),
      );
    }
    await world.inVault({}, async (vault) => {
      const error = await world.tolerate(
        world.change(vault, 'large', null).then(() => vault.gc({ graceMs: 0 })),
      );
      assert(!error, `full disks cannot be emptied: ${error?.message}`);
    });
    for (const disk of world.grid) disk.sizeBytes = DISK_BYTES;
  },

  /** Another home forces or salvages an off-site disk, while the writer goes on without it. */
  async drill(world, event) {
    const { choice, crashAtRequest } = event;
    await followAdvice(world);
    const disk = world.grid[event.disk];
    disk.isAway = true;
    if (choice % 3 > 0) await night(world, { ...event, crashAtRequest: null });
    disk.isAway = false;
    const isForced = choice < 6;
    const open = { key: world.key, onIncomplete: () => {}, takeOver: isForced, force: isForced };
    const options = {
      home: world.newHome(),
      disks: [disk],
      open,
      crashAtRequest: crashAtRequest && crashAtRequest % 20,
    };
    await world.inVault(options, async (vault) => {
      if (!isForced) await vault.salvage();
      if (choice % 2 === 0) await world.change(vault, 'drill', world.newValue(false));
    });
    await followAdvice(world);
  },

  async 'lose-home'(world) {
    await followAdvice(world);
    world.home = world.newHome();
    await world.inVault({ open: { key: world.key } }, () => {});
  },

  /** Everything is deleted or overwritten by mistake, and a collection runs. */
  async undo(world) {
    await followAdvice(world);
    const before = world.model.image();
    const at = world.clock.now();
    await world.clock.pass(1000);
    for (const disk of world.grid) disk.refusesDeletions = false;
    await world.inVault({}, async (vault) => {
      const names = [...(await listContents(vault)).keys()];
      for (const [index, name] of names.entries()) {
        await world.change(vault, name, index % 3 === 2 ? world.newValue(true) : null);
      }
      await vault.gc();
    });
    world.model.restore(before);
    world.model.check(await world.inVault({ open: { at } }, listContents), 'at an earlier time');
    await world.inVault({}, async (vault) => {
      for await (const { action } of vault.undeleteAll('', { at })) {
        assert.notEqual(action, 'present');
      }
    });
  },
};

async function night(world, { changes, crashAtRequest }) {
  const isTrouble =
    world.isDamaged || world.grid.some((disk) => disk.isAway || disk.refusesDeletions);
  await world.inVault({ crashAtRequest }, async (vault) => {
    for (const change of changes) {
      const error = await world.tolerate(makeChange(world, vault, change));
      assert(
        !error || isTrouble || error.code === 'READ_ONLY',
        `a healthy grid failed: ${error?.message}`,
      );
    }
  });
}

async function makeChange(world, vault, { type, name }) {
  if (type === 'gc' || type === 'repack') return vault.gc({ repack: type === 'repack' });
  if (type === 'delete') return world.change(vault, name, null);
  if (type === 'tiny') return world.change(vault, name, world.newValue(false));
  if (type === 'repair') {
    for await (const { label, lostNames } of vault.repair()) {
      world.simulation.note(`${label} ${lostNames}`);
    }
    return;
  }
  // These share a pack, which the next change of one leaves half dead.
  const names = [name, `${name}-twin`];
  const puts = await Promise.allSettled(
    names.map((one) => world.change(vault, one, world.newValue(true))),
  );
  const failed = puts.find(({ status }) => status === 'rejected');
  if (failed) throw failed.reason;
}

async function changeOften(world, vault, name, times) {
  for (let count = 0; count < times; count++) {
    await world.change(vault, name, world.newValue(false));
  }
}

/** The settings promise to survive the loss of one disk of a healthy vault. */
async function beforeDamage(world) {
  await followAdvice(world);
  world.isDamaged = true;
}

function ignoreNoHead(error) {
  if (!['NOT_FOUND', 'NO_QUORUM', 'VAULT_DAMAGED'].includes(error.code)) throw error;
}
