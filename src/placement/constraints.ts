import type { Holder, PlacementRules, ServerRole, Shortfall } from './layout.js';
import { fatalLoss } from './losses.js';
import { groupByZone } from './zones.js';

/** A set of servers that must hold `needed` distinct shares between them, but does not. */
export interface UnmetConstraint<T> {
  /** Null for the basic constraint that the whole grid holds `needed` distinct shares. */
  readonly rule: Extract<Shortfall, 'zone-loss' | 'preferred-short'> | null;
  /** Empty if the search for the worst loss of zones reached its step limit. */
  readonly servers: readonly T[];
}

/**
 * The first constraint that a layout fails, checking preferred servers, zones, then the whole grid.
 */
export function unmetConstraint<T extends Holder & ServerRole>(
  servers: readonly T[],
  needed: number,
  { surviveZoneLoss = 0, restoreFromPreferred = false }: PlacementRules,
): UnmetConstraint<T> | null {
  if (restoreFromPreferred) {
    const preferred = servers.filter((server) => server.preferred);
    if (sharesOn(preferred).size < needed) return { rule: 'preferred-short', servers: preferred };
  }
  if (surviveZoneLoss === 0) {
    return sharesOn(servers).size < needed ? { rule: null, servers } : null;
  }
  const zones = groupByZone(servers).map((members) => ({
    members,
    shares: [...sharesOn(members)],
  }));
  const lost = fatalLoss(zones, needed, surviveZoneLoss);
  if (lost === null) return null;
  if (lost === 'unknown') return { rule: 'zone-loss', servers: [] };
  const gone = new Set(lost.flatMap(({ members }) => members));
  return { rule: 'zone-loss', servers: servers.filter((server) => !gone.has(server)) };
}

/** The distinct shares that these servers have between them. */
export function sharesOn(servers: readonly Pick<Holder, 'shares'>[]): Set<number> {
  const shares = new Set<number>();
  for (const server of servers) for (const share of server.shares) shares.add(share);
  return shares;
}
