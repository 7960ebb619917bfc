import { dice } from '../dice.js';

const MINUTE_MS = 60_000;

/** The profiles of reliable servers. Each may still be restarted, and expire idle partial shares. */
export const RELIABLE = ['steady', 'restarting', 'read-only'];
const FAULTY = ['flaky', 'flaky', 'very-flaky', 'dying', 'absent', 'filling', 'slow', 'contested'];

export function drawScenario(seed) {
  const draw = dice(seed);
  const needed = 1 + draw.below(3);
  const total = draw.chance(0.03) ? 10 : needed + draw.below(3);
  const count = Math.max(1, total + draw.pick([-2, -1, 0, 0, 1, 1, 2, 3]));
  const timeoutMs = draw.chance(0.03) ? 15_000 : 1_500;
  const terms = {
    needed,
    total,
    happy: 1 + draw.below(total),
    segmentSize: 1024,
    timeoutMs,
    patienceMs: 4 * timeoutMs,
    wave: draw.pick(['auto', 'auto', 'auto', 1, 2]),
  };
  const faultyOdds = draw.pick([0.15, 0.4, 0.4, 0.7, 1]);
  const holdingOdds = draw.pick([0, 0, 0.1, 0.3]);
  const hasZones = draw.chance(0.15);
  const servers = Array.from({ length: count }, (_, index) => ({
    id: `s${index}`,
    identity: `${seed}/${index}`,
    profile: draw.pick(
      draw.chance(faultyOdds) ? FAULTY : ['steady', 'steady', 'steady', ...RELIABLE],
    ),
    holds: [...Array(total).keys()].filter(() => draw.chance(holdingOdds)),
    // Without a fixed size, a share as small as these goes in one write.
    fixedWriteBytes: draw.pick([undefined, 1024, 1024, 2048]),
    zone: hasZones ? draw.pick(['x', 'y', 'z']) : undefined,
    seed: draw.below(2 ** 32),
    listsLengths: (seed + index) % 2 === 0,
  }));
  return {
    size: draw.pick([56, 2500, 5000]),
    terms: { ...terms, rules: hasZones && draw.chance(0.5) ? { surviveZoneLoss: 1 } : {} },
    servers,
    interruptions: Array.from({ length: draw.pick([0, 1, 1, 2, 3]) }, () => drawInterruption(draw)),
  };
}

/** How one process is interrupted, and what happens until the next one starts. */
function drawInterruption(draw) {
  const kinds = ['crash', 'crash', 'crash', 'power-cut', 'full-disk', 'pause', 'close'];
  return {
    kind: draw.chance(0.1) ? 'cancel' : draw.pick(kinds),
    commit: 1 + draw.below(draw.pick([6, 12, 30])),
    afterMs: draw.pick([-1, 0, draw.below(30), draw.below(2000)]),
    lostCommits: 1 + draw.below(6),
    downMs: draw.pick([0, 0, 40, 5_000, 10 * MINUTE_MS, 45 * MINUTE_MS]),
    restartsServers: draw.chance(0.15),
    nextCommand: draw.pick(['resume', 'put']),
  };
}
