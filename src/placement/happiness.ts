import type { Holder, Placement } from './layout.js';
import { Matching } from './matching.js';

/**
 * The size of a maximum matching between servers and the shares that they hold. At happiness H,
 * there are H servers of which any k can restore the file.
 *
 * @example
 * ```ts
 * happiness([{ id: 'a', shares: [0, 1] }]); // 1
 * ```
 */
export function happiness(holders: readonly Holder[]): number {
  return maximumMatching(holders).length;
}

/** One of the matchings that give the happiness. Earlier servers are matched before later ones. */
export function maximumMatching(holders: readonly Holder[]): Placement[] {
  const servers = distinctHolders(holders);
  const matching = new Matching().extend(servers.keys(), (index) => servers[index]?.shares ?? []);
  return servers.flatMap(({ id }, index) => {
    const share = matching.shareOf(index);
    return share === undefined ? [] : [{ server: id, share }];
  });
}

/** The servers that hold at least one share, with duplicate entries merged. */
export function distinctHolders(holders: readonly Holder[]): Holder[] {
  const byId = new Map<string, Holder>();
  for (const holder of holders) {
    const { id, shares } = holder;
    if (shares.length === 0) continue;
    const earlier = byId.get(id);
    byId.set(id, earlier ? { id, shares: [...earlier.shares, ...shares] } : holder);
  }
  return [...byId.values()];
}
