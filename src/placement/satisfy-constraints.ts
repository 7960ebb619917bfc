import { sharesOn, unmetConstraint } from './constraints.js';
import type { DraftPlan, DraftServer } from './draft-plan.js';
import type { PlacementRules } from './layout.js';

/** The search gives up after backtracking this many times. */
const MAX_BACKTRACKS = 2_000;

/**
 * Adds shares until every constraint is met and `finish` returns true. If that fails, it adds none.
 * Without `maxSharesPerServer` no choice blocks another, so a greedy search is enough. With it, a
 * choice can use up a server's capacity, so the search backtracks.
 */
export function satisfyConstraints(
  draft: DraftPlan,
  needed: number,
  rules: PlacementRules,
  finish: () => boolean = () => true,
): boolean {
  let backtracks = rules.maxSharesPerServer === undefined ? 0 : MAX_BACKTRACKS;

  const search = (): boolean => {
    const unmet = unmetConstraint(draft.servers, needed, rules);
    if (!unmet) return draft.try(finish);
    const had = sharesOn(unmet.servers);
    if (had.size + capacityOf(draft, unmet.servers) < needed) return false;

    const barred = draft.servers.map((server) => server.barred);
    const wanted = draft.shares.filter((share) => !had.has(share));
    let found = false;
    for (const assignment of draft.candidates(unmet.servers, wanted)) {
      found = draft.try(() => {
        draft.assign(assignment);
        return search();
      });
      if (found || backtracks-- <= 0) break;
      // No solution includes this assignment, or one of an interchangeable share to this server.
      assignment.server.barred = [
        ...assignment.server.barred,
        ...interchangeableShares(draft, assignment.share),
      ];
    }
    for (const server of draft.servers) server.barred = barred[server.index] ?? [];
    return found;
  };
  return search();
}

function capacityOf(draft: DraftPlan, servers: readonly DraftServer[]): number {
  const offered = ({ input }: DraftServer): number =>
    input.writable ? Infinity : (input.reserved?.length ?? 0);
  return servers.reduce(
    (sum, server) => sum + Math.min(draft.capacity(server), offered(server)),
    0,
  );
}

/** The shares that every server holds, or may take, exactly as it does this one. */
function interchangeableShares(draft: DraftPlan, share: number): number[] {
  return draft.shares.filter((other) =>
    draft.servers.every(
      (server) =>
        server.shares.includes(other) === server.shares.includes(share) &&
        draft.allows(server, other) === draft.allows(server, share),
    ),
  );
}
