import { dice } from '../dice.js';

export const NAMES = ['a', 'b'];
export const CONTENTS = 2;
const YEAR_MS = 365 * 24 * 3_600_000;
const OPERATIONS = [
  'put',
  'put',
  'put-own',
  'put-own',
  'put-tiny',
  'put-tree',
  'delete',
  'delete',
  'delete',
  'gc',
  'gc',
  'gc',
  'stat',
  'list',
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
      // A server is like a folder, which keeps partial shares, or like Tahoe-LAFS, which cannot delete.
      ...((index === 0 || draw.chance(0.85)) && { discardRemoves: true, partialIdleMs: YEAR_MS }),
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
    processes: draw.chance(0.2) ? drawRepairs(draw) : drawProcesses(draw, 2 + draw.below(2)),
  };
}

function drawProcesses(draw, count) {
  return Array.from({ length: count }, () => drawProcess(draw));
}

/** One or two repairs of an object, which may be deleted and collected while they stall. */
function drawRepairs(draw) {
  const name = draw.pick(NAMES);
  const put = { type: draw.pick(['put', 'put-own', 'put-tree']), name, content: 0, afterMs: 0 };
  const removal = [
    { type: 'delete', name, afterMs: draw.pick([1000, 1500]) },
    { type: 'gc', afterMs: 0 },
  ];
  return [
    { home: 'writer', operations: draw.chance(0.6) ? [put, ...removal] : [put] },
    ...Array.from({ length: 1 + draw.below(2) }, () => drawRepairer(draw)),
    ...drawProcesses(draw, draw.below(2)),
  ];
}

/** Its own config drains a server, so it has shares to move, and copies to trim that others keep. */
function drawRepairer(draw) {
  return {
    home: draw.pick(['writer', 'other']),
    drains: draw.below(3),
    operations: [
      {
        type: 'repair',
        trim: draw.chance(0.7),
        afterMs: draw.pick([500, 500, 1100]) + draw.below(200),
      },
    ],
    stallsAt: draw.pick([
      null,
      'list',
      'allocate',
      'read',
      'append',
      'append',
      'discard',
      'discard',
    ]),
    crashAtRequest: draw.chance(0.25) ? 1 + draw.below(60) : null,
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
