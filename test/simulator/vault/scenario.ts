import { dice } from '../dice.js';

export const NAMES = ['a', 'b'];
export const CONTENTS = 2;
const OPERATIONS = [
  ...['put', 'put', 'put-own', 'put-own', 'put-tiny', 'put-tree'],
  ...['delete', 'delete', 'delete', 'gc', 'gc', 'gc', 'stat', 'list'],
];

/** Few names and few contents, so that puts, deletions and collections keep meeting. */
export function drawVaultScenario(seed) {
  const draw = dice(seed);
  const needed = draw.pick([1, 2]);
  const phases = Array.from({ length: 1 + draw.below(2) }, () => drawPhase(draw));
  return {
    terms: { needed, happy: 2, total: 2, timeoutMs: 1000, patienceMs: 3000 },
    servers: [0, 1, 2, 3].map((index) => ({
      id: `s${index}`,
      listsLengths: true,
      // Like Tahoe-LAFS, a server may be unable to delete.
      discardRemoves: index === 0 || draw.chance(0.85),
    })),
    tailEntries: draw.pick([10, 256]),
    phases,
  };
}

function drawPhase(draw) {
  return {
    before: draw.pick(['nothing', 'nothing', 'copy-home', 'replace-server']),
    faultRate: draw.pick([0, 0.02, 0.06]),
    slowRate: draw.pick([0.03, 0.1]),
    outage: draw.chance(0.4) && {
      servers: draw.pick([[0], [1], [2], [0, 1]]),
      // A partition cuts the first process off from these servers, and the rest from the others.
      isPartition: draw.chance(0.6),
      startMs: draw.below(300),
      forMs: draw.pick([500, 5000, 100_000]),
    },
    processes: Array.from({ length: 2 + draw.below(2) }, () => drawProcess(draw)),
  };
}

function drawProcess(draw) {
  const operations = Array.from({ length: 1 + draw.below(4) }, () => ({
    type: draw.pick(OPERATIONS),
    name: draw.pick(NAMES),
    content: draw.below(CONTENTS),
    afterMs: draw.pick([0, 0, 20, 400]),
  }));
  const home = draw.pick(['writer', 'writer', 'writer', 'writer', 'writer', 'copy', 'other']);
  const takesOver = home === 'other' && draw.chance(0.5);
  return {
    home,
    operations: takesOver
      ? [{ type: 'take-over', afterMs: draw.below(200) }, ...operations]
      : operations,
    crashAtRequest: draw.chance(0.25) ? 1 + draw.below(90) : null,
  };
}
