import assert from 'node:assert/strict';
import { openVault } from '../../../src/vault/index.js';
import { listContents } from './world.js';

const MAX_STEPS = 8;

/**
 * A person who knows nothing of vaults. They repair, and do what the messages say, until the vault
 * takes a change and a check finds it healthy.
 */
export async function followAdvice(world) {
  let complaint;
  for (let step = 0; step < MAX_STEPS; step++) {
    complaint = await world.inVault({}, (vault) => findComplaint(vault).catch(messageOf));
    if (complaint === undefined) return settle(world);
    world.simulation.note(`is told: ${complaint}`);
    await actOn(world, complaint);
  }
  assert.fail(`a dead end: ${complaint}`);
}

async function findComplaint(vault) {
  for await (const outcome of vault.repair({ verify: true })) {
    assert(
      !outcome.lostNames?.length || (await hasHeadProblems(vault)),
      `${outcome.label} is lost`,
    );
  }
  const { problems } = await vault.checkHead();
  if (problems.length > 0) return problems.map(({ message }) => message).join(' ');
  await vault.delete('nothing');
  for await (const { label, result, error } of vault.check({ verify: true })) {
    if (!result?.healthy) return `${label}: ${(result ?? error).message}`;
  }
}

async function hasHeadProblems(vault) {
  return !(await vault.checkHead()).healthy;
}

function messageOf(error) {
  if (error instanceof assert.AssertionError || error.code === 'INTERNAL') throw error;
  return error.message;
}

async function actOn(world, complaint) {
  const { grid, model } = world;
  const away = grid.filter(({ isAway }) => isAway);
  if (away.length > 0 && /failed on purpose|Bring/.test(complaint)) {
    for (const disk of away) disk.isAway = false;
  } else if (/Allow (it|that)|must be allowed to delete/.test(complaint)) {
    for (const disk of grid) disk.refusesDeletions = false;
    if (/run gc/.test(complaint)) await world.inVault({}, (vault) => world.tolerate(vault.gc()));
  } else if (complaint.includes('vault.salvage()')) {
    const { lostNames, histories } = await world.inVault({}, (vault) => vault.salvage());
    if (histories > 1) model.joinHistories();
    for (const name of lostNames) {
      assert(model.allowed(name).includes(null), `a salvage lost ${name}`);
    }
  } else if (/"takeOver"|in the writer's home|quorum counts/.test(complaint)) {
    await world.inProcess({}, (waybill) =>
      world.tolerate(openVault(waybill, 'v', { takeOver: true })),
    );
  }
}

async function settle(world) {
  const contents = await world.inVault({}, listContents);
  world.model.check(contents, 'after following the advice');
  world.model.settle(contents);
  world.isDamaged = false;
}
