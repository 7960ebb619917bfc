import type { ServerRole } from './layout.js';

/** The servers of each zone, in their order. A server without a zone is a zone of its own. */
export function groupByZone<T extends ServerRole>(servers: readonly T[]): T[][] {
  const zones = new Map<string | T, T[]>();
  for (const server of servers) {
    const key = server.zone ?? server;
    const members = zones.get(key);
    if (members) members.push(server);
    else zones.set(key, [server]);
  }
  return [...zones.values()];
}

/**
 * Orders servers with the preferred ones first, and then one from each zone in turn. Ties keep the
 * given order. `served` lists servers that were already used, whose zones go later.
 */
export function interleaveZones<T extends ServerRole>(
  servers: readonly T[],
  served: readonly ServerRole[] = [],
): T[] {
  const turns = new Map<string, number>();
  const turnOf = ({ zone }: ServerRole): number => {
    if (zone === undefined) return 0;
    const turn = turns.get(zone) ?? 0;
    turns.set(zone, turn + 1);
    return turn;
  };
  served.forEach(turnOf);
  const inTurns = (preferred: boolean): T[] =>
    servers
      .filter((server) => (server.preferred ?? false) === preferred)
      .map((server) => ({ server, turn: turnOf(server) }))
      .sort((a, b) => a.turn - b.turn)
      .map(({ server }) => server);
  return [...inTurns(true), ...inTurns(false)];
}
