// This comes first, because the product looks up functions of node:fs as it loads.
import './synchronous-fs.js';
import './seeded-crypto.js';
import { batch } from './kinds/batch.js';
import { packed, tree } from './kinds/tree.js';
import { upload } from './kinds/upload.js';
import { vault } from './kinds/vault.js';
import { years } from './kinds/years.js';
import { checkReplay } from './replay-check.js';
import { Simulation } from './simulation.js';

/** Each kind has `draw(seed)`, which gives a scenario as plain data, and `play(simulation)`. */
const KINDS = { upload, batch, tree, packed, vault, years };
/** Consecutive seeds take these kinds in turn. */
const ROTATION = ['upload', 'upload', 'batch', 'upload', 'packed', 'tree'];

export function drawScenario(seed, kind = ROTATION[seed % ROTATION.length]) {
  return { seed, kind, ...KINDS[kind].draw(seed) };
}

/** Runs the scenario of a seed. It rejects if an assertion fails, with the `simulation` attached. */
export async function simulate(seed, chosenKind) {
  const simulation = new Simulation(drawScenario(seed, chosenKind));
  const { kind } = simulation.scenario;
  try {
    await KINDS[kind].play(simulation);
    await checkReplay(simulation);
    return simulation;
  } catch (cause) {
    const error = new Error(`Seed ${seed} (${kind}): ${cause.message}`, { cause });
    throw Object.assign(error, { simulation });
  } finally {
    simulation.close();
  }
}
