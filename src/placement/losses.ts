import { distinctHolders } from './happiness.js';
import type { Holder } from './layout.js';

/** Finding the worst loss is NP-hard once shares have copies, so the search has a bound. */
const MAX_STEPS = 100_000;
/** The tolerance for rounding errors, since weights are sums of fractions. */
const ROUNDING = 1e-9;

/** Shares that are lost together: those of a server, or of a zone. */
export interface FailureGroup {
  readonly shares: readonly number[];
}

/**
 * How many servers can be lost, whichever they are, with `needed` distinct shares left; -1 if the
 * file is lost already. On a huge layout with many copies it may say too few, but never too many.
 */
export function tolerableLosses(holders: readonly Holder[], needed: number): number {
  const servers = distinctHolders(holders);
  let losses = 0;
  while (losses <= servers.length && fatalLoss(servers, needed, losses) === null) losses++;
  return losses - 1;
}

/** The same for shares that are spread evenly over so many servers. */
export function bestTolerableLosses(
  { needed, total }: { readonly needed: number; readonly total: number },
  servers: number,
): number {
  const holders = Math.min(total, servers);
  let left = total;
  let losses = 0;
  for (; losses < holders; losses++) {
    left -= Math.ceil(left / (holders - losses));
    if (left < needed) return losses;
  }
  return -1;
}

/**
 * Finds up to `maxLost` groups whose loss leaves fewer than `needed` shares. Returns null if there
 * are none, or `unknown` if the search reaches its step limit.
 */
export function fatalLoss<T extends FailureGroup>(
  groups: readonly T[],
  needed: number,
  maxLost: number,
): T[] | null | 'unknown' {
  const { weighed, shareCount } = weigh(groups);
  const fatalWeight = shareCount - needed + 1 - ROUNDING;
  const lost: T[] = [];
  let steps = 0;

  // Each group in turn is lost or kept. The shares of a kept group survive.
  const search = (from: number, weight: number, kept: ReadonlySet<number>): boolean => {
    const spare = maxLost - lost.length;
    for (let index = from; kept.size < needed && ++steps <= MAX_STEPS; index++) {
      const next = weighed[index];
      if (!next) return true;
      const heaviest = weighed.slice(index, index + spare);
      if (heaviest.reduce((sum, group) => sum + group.weight, weight) < fatalWeight) return false;
      if (spare > 0) {
        lost.push(next.group);
        if (search(index + 1, weight + next.weight, kept)) return true;
        lost.pop();
      }
      kept = new Set([...kept, ...next.group.shares]);
    }
    return false;
  };
  if (search(0, 0, new Set())) return lost;
  return steps > MAX_STEPS ? 'unknown' : null;
}

/**
 * Weighs groups, heaviest first. Each share's weight of 1 is split among its copies, so a loss
 * destroys no more shares than its total weight. The search uses this to prune.
 */
function weigh<T extends FailureGroup>(
  groups: readonly T[],
): { weighed: { group: T; weight: number }[]; shareCount: number } {
  const sets = groups.map((group) => ({ group, shares: [...new Set(group.shares)] }));
  const copies = new Map<number, number>();
  for (const { shares } of sets) {
    for (const share of shares) copies.set(share, (copies.get(share) ?? 0) + 1);
  }
  const weighed = sets
    .filter(({ shares }) => shares.length > 0)
    .map(({ group, shares }) => ({
      group,
      weight: shares.reduce((sum, share) => sum + 1 / (copies.get(share) ?? 1), 0),
    }))
    .sort((a, b) => b.weight - a.weight);
  return { weighed, shareCount: copies.size };
}
