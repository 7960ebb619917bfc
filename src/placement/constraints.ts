import type { Holder, PlacementRules, ServerRole, Shortfall } from './layout.js';
import { fatalLoss } from './losses.js';
import { groupByZone } from './zones.js';

/** Servers that must have `needed` distinct shares between them, and do not. */
export interface UnmetDemand<T> {
  /** Null for the demand that every file makes of the whole grid. */
  readonly rule: Extract<Shortfall, 'zone-loss' | 'preferred-short'> | null;
  /** Empty where the search for the worst loss of zones met its bound. */
  readonly servers: readonly T[];
}

/** The first demand for distinct shares that a layout misses: the preferred, zones, then all. */
export function unmetDemand<T extends Holder & ServerRole>(
  servers: readonly T[],
  needed: number,
  { surviveZoneLoss = 0, restoreFromPreferred = false }: PlacementRules,
): UnmetDemand<T> | null {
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
