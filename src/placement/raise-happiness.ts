import { sentBytes, type Draft, type Seat } from './draft.js';
import { Matching } from './matching.js';
import { takeTurns } from './zones.js';

/**
 * Adds the uploads that give the highest happiness, and returns that happiness. One matching is
 * extended over edges of rising cost: shares held, shares reserved, shares that no server has, and
 * copies of stored shares.
 */
export function raiseHappiness(draft: Draft): number {
  const { seats } = draft;
  const total = draft.shares.length;
  const matching = new Matching();
  const extend = (order: readonly Seat[], edges: (seat: Seat) => readonly number[]): void => {
    const indexes = order.map(({ index }) => index);
    matching.extend(indexes, (index) => (seats[index] ? edges(seats[index]) : []), total);
  };
  const takes = (seat: Seat): boolean => seat.server.writable && draft.room(seat) > 0;
  const reserved = seats.map((seat) => reservedShares(draft, seat));
  const paidFor = (seat: Seat): readonly number[] => {
    const underWay = reserved[seat.index] ?? [];
    return underWay.length === 0 ? seat.shares : [...seat.shares, ...underWay];
  };

  // A server that takes no new shares can only be matched to what it has, so it goes first.
  const closedFirst = [...seats.filter((seat) => !takes(seat)), ...seats.filter(takes)];
  extend(closedFirst, (seat) => seat.shares);
  if (reserved.some((shares) => shares.length > 0)) {
    const progress = (seat: Seat): number => sentBytes(seat, reserved[seat.index]?.[0] ?? -1);
    extend(
      closedFirst.sort((a, b) => Number(takes(a)) - Number(takes(b)) || progress(b) - progress(a)),
      paidFor,
    );
  }

  const isMatched = ({ index }: Seat): boolean => matching.shareOf(index) !== undefined;
  for (const offered of offers(draft, reserved)) {
    if (matching.size === total || offered.length === 0) continue;
    const waiting = seats.filter((seat) => !isMatched(seat));
    extend(takeTurns(waiting, seats.filter(isMatched)), (seat) => {
      if (!takes(seat)) return paidFor(seat);
      const { barred } = seat;
      const allowed = barred.length === 0 ? offered : offered.filter((s) => !barred.includes(s));
      return paidFor(seat).length === 0 ? allowed : [...paidFor(seat), ...allowed];
    });
  }

  for (const seat of seats) {
    const share = matching.shareOf(seat.index);
    if (share !== undefined && !seat.shares.includes(share)) draft.make({ seat, share });
  }
  return matching.size;
}

/** The reservations that a server may keep: shares stored nowhere first, then by bytes sent. */
function reservedShares(draft: Draft, seat: Seat): number[] {
  const isStored = (share: number): number => Number(draft.copies(share) > 0);
  return (seat.server.reserved ?? [])
    .filter(({ share }) => draft.allows(seat, share))
    .sort((a, b) => isStored(a.share) - isStored(b.share) || b.sentBytes - a.sentBytes)
    .map(({ share }) => share);
}

/**
 * Two lists of shares to offer in turn: those that no server holds or has reserved, and then all
 * shares, ordered by how few sent bytes a reassignment would waste.
 */
function offers(draft: Draft, reserved: readonly (readonly number[])[]): number[][] {
  const wastes = draft.shares.map((share) => ({
    share,
    bytes: draft.copies(share) > 0 ? Number.MAX_VALUE : -1,
  }));
  for (const seat of draft.seats) {
    for (const share of reserved[seat.index] ?? []) {
      const waste = wastes[share];
      if (waste) waste.bytes = Math.max(waste.bytes, sentBytes(seat, share));
    }
  }
  wastes.sort((a, b) => a.bytes - b.bytes);
  return [wastes.filter(({ bytes }) => bytes < 0), wastes].map((list) => list.map((w) => w.share));
}
