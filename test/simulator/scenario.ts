import { seededRandom } from '../support/virtual-clock.js';

const MINUTE_MS = 60_000;

/** The seeded choices that a scenario and its servers are made from. */
export function dice(seed) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  return { below, chance: (odds) => random() < odds, pick: (items) => items[below(items.length)] };
}

/** Servers that stay well. Each may still be restarted, and lose partial shares that lie idle. */
export const WELL = ['steady', 'restarting', 'read-only'];
const UNWELL = ['flaky', 'flaky', 'stormy', 'mortal', 'absent', 'filling', 'slow', 'contested'];

/** All that is decided before a run, as plain data. */
export function drawScenario(seed) {
  const draw = dice(seed);
  const needed = 1 + draw.below(3);
  const total = draw.chance(0.03) ? 10 : needed + draw.below(3);
  const count = Math.max(1, total + draw.pick([-2, -1, 0, 0, 1, 1, 2, 3]));
  const timeoutMs = draw.chance(0.03) ? 15_000 : 1_500;
  const terms = {
    ...{ needed, total, happy: 1 + draw.below(total), segmentSize: 1024 },
    ...{ timeoutMs, patienceMs: 4 * timeoutMs, wave: draw.pick(['auto', 'auto', 'auto', 1, 2]) },
  };
  const sickness = draw.pick([0.15, 0.4, 0.4, 0.7, 1]);
  const stocked = draw.pick([0, 0, 0.1, 0.3]);
  const zoned = draw.chance(0.15);
  const servers = Array.from({ length: count }, (_, index) => ({
    id: `s${index}`,
    identity: `${seed}/${index}`,
    temper: draw.pick(draw.chance(sickness) ? UNWELL : ['steady', 'steady', 'steady', ...WELL]),
    holds: [...Array(total).keys()].filter(() => draw.chance(stocked)),
    // Without a fixed size, a share as small as these goes in one write.
    fixedWriteBytes: draw.pick([undefined, 1024, 1024, 2048]),
    zone: zoned ? draw.pick(['x', 'y', 'z']) : undefined,
    seed: draw.below(2 ** 32),
  }));
  return {
    seed,
    size: draw.pick([56, 2500, 5000]),
    terms: { ...terms, rules: zoned && draw.chance(0.5) ? { surviveZoneLoss: 1 } : {} },
    servers,
    mishaps: Array.from({ length: draw.pick([0, 1, 1, 2, 3]) }, () => drawMishap(draw)),
  };
}

/** How one process ends before its time, and what happens until the next one starts. */
function drawMishap(draw) {
  const kinds = ['crash', 'crash', 'crash', 'power-cut', 'full-disk', 'pause', 'close'];
  return {
    kind: draw.chance(0.1) ? 'cancel' : draw.pick(kinds),
    commit: 1 + draw.below(draw.pick([6, 12, 30])),
    /** Negative for just before that commit. */
    afterMs: draw.pick([-1, 0, draw.below(30), draw.below(2000)]),
    /** Of a power cut: the commits that the disk claimed to have, and lost. */
    lostCommits: 1 + draw.below(6),
    downMs: draw.pick([0, 0, 40, 5_000, 10 * MINUTE_MS, 45 * MINUTE_MS]),
    restartsServers: draw.chance(0.15),
    goesOnBy: draw.pick(['resume', 'put']),
  };
}
