import { dice } from '../dice.js';

export const NAMES = ['a', 'b', 'c', 'd', 'e', 'f'];
const SPARE_DISKS = 6;
const DAY_MS = 24 * 3_600_000;
const EVENTS = [
  'night',
  'night',
  'night',
  'night',
  'night',
  'night',
  'night',
  'night',
  'rotate',
  'rotate',
  'rotate',
  'long-absence',
  'settings',
  'refuse',
  'reader',
  'rot',
  'roll-back',
  'roll-back-all',
  'replace',
  'fill',
  'drill',
  'drill',
  'lose-home',
  'undo',
];

/** Its limits are low, so that a few dozen commits pass each of them. */
export function drawYearsScenario(seed) {
  const draw = dice(seed);
  const disks = draw.pick([2, 3, 3, 3, 4]);
  const isMirror = disks === 2 || draw.chance(0.3);
  const neededOf = () => (isMirror ? 1 : draw.pick([1, 2, 2]));
  return {
    disks,
    isMirror,
    terms: { ...sharesFor(disks, neededOf()), timeoutMs: 1000, patienceMs: 2000 },
    servers: Array.from({ length: disks + SPARE_DISKS }, (_, index) => ({
      id: `s${index}`,
      listsLengths: true,
      discardRemoves: true,
      partialIdleMs: 100 * 365 * DAY_MS,
    })),
    options: {
      vaultLimits: {
        flushEntries: draw.pick([6, 12]),
        waitEntries: 48,
        crowdedRecords: 5,
        maxRecords: 16,
      },
    },
    events: Array.from({ length: 8 + draw.below(14) }, () => ({
      type: draw.pick(EVENTS),
      afterMs: draw.pick([0.5, 3, 60, 250]) * DAY_MS,
      disk: draw.below(disks),
      needed: neededOf(),
      choice: draw.below(12),
      changes: Array.from({ length: 1 + draw.below(4) }, () => drawChange(draw)),
      crashAtRequest: draw.chance(0.15) ? 1 + draw.below(150) : null,
    })),
  };
}

export function sharesFor(disks, needed) {
  return { needed, happy: Math.max(needed, Math.floor(disks / 2) + 1), total: disks };
}

function drawChange(draw) {
  return {
    type: draw.pick(['tiny', 'tiny', 'packed', 'packed', 'delete', 'gc', 'repack', 'repair']),
    name: draw.pick(NAMES),
  };
}
