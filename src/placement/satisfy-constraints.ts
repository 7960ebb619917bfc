import { sharesOn, unmetDemand } from './constraints.js';
import type { Draft, Seat } from './draft.js';
import type { PlacementRules } from './layout.js';

/** The search gives up after backtracking this many times. */
const MAX_RETREATS = 2_000;

/**
 * Adds shares until every constraint is met and `finish` returns true. If that fails, it adds none.
 * Without `maxSharesPerServer` no choice blocks another, so a greedy search is enough. With it, a
 * choice can use up a server's capacity, so the search backtracks.
 */
export function meetDemands(
  draft: Draft,
  needed: number,
  rules: PlacementRules,
  finish: () => boolean = () => true,
): boolean {
  let retreats = rules.maxSharesPerServer === undefined ? 0 : MAX_RETREATS;

  const search = (): boolean => {
    const unmet = unmetDemand(draft.seats, needed, rules);
    if (!unmet) return draft.try(finish);
    const had = sharesOn(unmet.servers);
    if (had.size + roomOn(draft, unmet.servers) < needed) return false;

    const barred = draft.seats.map((seat) => seat.barred);
    const wanted = draft.shares.filter((share) => !had.has(share));
    let found = false;
    for (const move of draft.moves(unmet.servers, wanted)) {
      found = draft.try(() => {
        draft.make(move);
        return search();
      });
      if (found || retreats-- <= 0) break;
      // No solution includes this assignment, or one of an interchangeable share to this server.
      move.seat.barred = [...move.seat.barred, ...twinsOf(draft, move.share)];
    }
    for (const seat of draft.seats) seat.barred = barred[seat.index] ?? [];
    return found;
  };
  return search();
}

function roomOn(draft: Draft, seats: readonly Seat[]): number {
  const offered = ({ server }: Seat): number =>
    server.writable ? Infinity : (server.reserved?.length ?? 0);
  return seats.reduce((sum, seat) => sum + Math.min(draft.room(seat), offered(seat)), 0);
}

/** The shares that every server holds, or may take, exactly as it does this one. */
function twinsOf(draft: Draft, share: number): number[] {
  return draft.shares.filter((other) =>
    draft.seats.every(
      (seat) =>
        seat.shares.includes(other) === seat.shares.includes(share) &&
        draft.allows(seat, other) === draft.allows(seat, share),
    ),
  );
}
