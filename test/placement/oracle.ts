/* Exhaustive answers for small grids, from the definitions. Shares are bits of a number. */

export const maskOf = (shares) => shares.reduce((mask, share) => mask | (1 << share), 0);
export const bitsIn = (mask) => (mask === 0 ? 0 : (mask & 1) + bitsIn(mask >> 1));
const unionOf = (masks) => masks.reduce((all, mask) => all | mask, 0);

/** Tries every way of giving each server one of its shares, or none. */
export function happinessOf(masks) {
  const ways = new Set([0]);
  for (const mask of masks) {
    for (const used of [...ways]) {
      for (let bit = 1; bit <= mask; bit <<= 1) if (mask & bit) ways.add(used | bit);
    }
  }
  return Math.max(...[...ways].map(bitsIn));
}

/** The sets of shares that a server could be given. */
export function giftsFor(server, { total, rules = {} }) {
  if (server.draining) return [0];
  const offered = server.writable
    ? (1 << total) - 1
    : maskOf((server.reserved ?? []).map(({ share }) => share));
  const allowed = offered & ~maskOf(server.shares) & ~maskOf(server.barred ?? []);
  const room = Math.max(0, (rules.maxSharesPerServer ?? total) - server.shares.length);
  return [...Array(1 << total).keys()].filter((gift) => !(gift & ~allowed) && bitsIn(gift) <= room);
}

/** Every plan, as the shares that count on each server after it, and the number of its uploads. */
export function* everyOutcome(input, from = 0, masks = [], uploads = 0) {
  const server = input.servers[from];
  if (!server) return yield { masks, uploads };
  const held = server.draining ? 0 : maskOf(server.shares);
  for (const gift of giftsFor(server, input)) {
    yield* everyOutcome(input, from + 1, [...masks, held | gift], uploads + bitsIn(gift));
  }
}

/** The highest happiness, then the most shares stored, then the fewest uploads. */
export function bestScore(input) {
  let best = { happiness: -1, stored: 0, uploads: 0 };
  for (const { masks, uploads } of everyOutcome(input)) {
    const { happiness, stored } = scoreOf(masks);
    if ((happiness - best.happiness || stored - best.stored || best.uploads - uploads) > 0) {
      best = { happiness, stored, uploads };
    }
  }
  return best;
}

export function scoreOf(masks) {
  return { happiness: happinessOf(masks), stored: bitsIn(unionOf(masks)) };
}

export function meetsEveryDemand({ servers, needed, happy, rules }, masks) {
  const enoughOn = (isLeft) =>
    bitsIn(unionOf(masks.filter((_, i) => isLeft(servers[i])))) >= needed;
  if (rules.restoreFromPreferred && !enoughOn((server) => server.preferred)) return false;
  const zoneOf = (server) => server.zone ?? `own ${server.id}`;
  const zones = [...new Set(servers.map(zoneOf))];
  for (let lost = 0; lost < 1 << zones.length; lost++) {
    if (bitsIn(lost) > (rules.surviveZoneLoss ?? 0)) continue;
    if (!enoughOn((server) => !(lost & (1 << zones.indexOf(zoneOf(server)))))) return false;
  }
  return happinessOf(masks) >= happy;
}

/** The most servers that can be lost, whichever they are. */
export function lossesOf(masks, needed) {
  let fewestFatal = masks.length;
  for (let lost = 0; lost < 1 << masks.length; lost++) {
    const left = unionOf(masks.filter((_, index) => !(lost & (1 << index))));
    if (bitsIn(left) < needed) fewestFatal = Math.min(fewestFatal, bitsIn(lost));
  }
  return fewestFatal - 1;
}
