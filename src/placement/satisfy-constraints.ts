import { sharesOn, unmetDemand } from './constraints.js';
import type { Draft, Seat } from './draft.js';
import type { PlacementRules } from './layout.js';

/** The search gives up after taking back so many choices. */
const MAX_RETREATS = 2_000;

/**
 * Adds shares until every demand for `needed` distinct ones is met and `finish` agrees, or adds
 * none. Without a limit for each server no share is in another's way, so the first choice at each
 * step is as good as any. With one, a choice can take the room of a better, so it backtracks.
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
      // No solution has this move, nor one that differs from it only in the share's number.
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

/** The shares that every server stands to as it does to this one. */
function twinsOf(draft: Draft, share: number): number[] {
  return draft.shares.filter((other) =>
    draft.seats.every(
      (seat) =>
        seat.shares.includes(other) === seat.shares.includes(share) &&
        draft.allows(seat, other) === draft.allows(seat, share),
    ),
  );
}
