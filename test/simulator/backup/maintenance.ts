import assert from 'node:assert/strict';
import { storageIndexOf } from './oracle.js';
import { download } from './restorer.js';

/** Checks, repairs, renews or restores one file in a process of its own, and checks the result. */
export async function maintain(backup, step, claim) {
  backup.simulation.note(`${claim.path}: ${JSON.stringify(step)}`);
  const work = step.command === 'restore' ? restore : inspect;
  await backup.runProcess((waybill, network) => work(backup, waybill, network, step, claim), step);
}

async function restore({ oracle }, waybill, { unreachable }, _, { path, cap, content }) {
  const storageIndex = storageIndexOf(cap);
  const restored = await download(waybill, cap).catch((error) => {
    const problem = `${path} has enough intact shares, and does not restore: ${error.message}`;
    assert(!oracle.isRestorable(storageIndex, unreachable), problem);
    assert.equal(error.code, 'UNRECOVERABLE', error.message);
    oracle.knownUnhealthy.add(storageIndex);
  });
  if (restored && content) assert(restored.equals(content), `${path} restores other bytes`);
}

async function inspect({ simulation, oracle }, waybill, network, step, { path, cap }) {
  const { command, verify } = step;
  const { happy } = simulation.scenario.terms;
  const { unreachable } = network;
  const storageIndex = storageIndexOf(cap);
  const wasRestorable = oracle.isRestorable(storageIndex, unreachable);
  const health = await waybill.health[command](cap, { verify });
  simulation.note(health.message);

  const depth = verify ? 'content' : command === 'repair' ? 'length' : 'listing';
  const plausible = oracle.plausibleCopies(storageIndex, depth, unreachable).map(nameOf);
  const intact = oracle.plausibleCopies(storageIndex, 'content', unreachable).map(nameOf);
  const counted = health.holdings.flatMap(({ id, shares }) =>
    shares.map((share) => nameOf({ server: id, share })),
  );
  const missingFrom = (list) => (name) => !list.includes(name);
  assert.deepEqual(counted.filter(missingFrom(plausible)), [], `${command} counts a bad copy`);
  assert.deepEqual(intact.filter(missingFrom(counted)), [], `${command} overlooks a good copy`);
  if (command === 'repair' && wasRestorable) {
    assert(oracle.isRestorable(storageIndex), `a repair has destroyed ${path}`);
    const canHeal = verify && oracle.bestHappiness(storageIndex, unreachable) >= happy;
    assert(
      !canHeal || health.happiness >= happy,
      `a repair left ${path} unhappy: ${health.message}`,
    );
  }

  for (const copy of health.corrupt) oracle.recordCorrupt(storageIndex, copy);
  oracle.knownUnhealthy[health.healthy ? 'delete' : 'add'](storageIndex);
}

const nameOf = ({ server, share }) => `share ${share} on ${server}`;
