import { sentBytes, type DraftPlan, type DraftServer } from './draft-plan.js';
import { Matching } from './matching.js';
import { interleaveZones } from './zones.js';

/**
 * Adds the uploads that give the highest happiness, and returns that happiness. One matching is
 * extended over edges of rising cost: shares held, shares reserved, shares that no server has, and
 * copies of stored shares.
 */
export function raiseHappiness(draft: DraftPlan): number {
  const { servers } = draft;
  const total = draft.shares.length;
  const matching = new Matching();
  const extend = (
    order: readonly DraftServer[],
    edges: (server: DraftServer) => readonly number[],
  ): void => {
    const indexes = order.map(({ index }) => index);
    matching.extend(indexes, (index) => (servers[index] ? edges(servers[index]) : []), total);
  };
  const takes = (server: DraftServer): boolean =>
    server.input.writable && draft.capacity(server) > 0;
  const reserved = servers.map((server) => reservedShares(draft, server));
  const heldOrReserved = (server: DraftServer): readonly number[] => {
    const underWay = reserved[server.index] ?? [];
    return underWay.length === 0 ? server.shares : [...server.shares, ...underWay];
  };

  // A server that takes no new shares can only be matched to what it has, so it goes first.
  const closedFirst = [...servers.filter((server) => !takes(server)), ...servers.filter(takes)];
  extend(closedFirst, (server) => server.shares);
  if (reserved.some((shares) => shares.length > 0)) {
    const progress = (server: DraftServer): number =>
      sentBytes(server, reserved[server.index]?.[0] ?? -1);
    extend(
      closedFirst.sort((a, b) => Number(takes(a)) - Number(takes(b)) || progress(b) - progress(a)),
      heldOrReserved,
    );
  }

  const isMatched = ({ index }: DraftServer): boolean => matching.shareOf(index) !== undefined;
  for (const offered of sharesToOffer(draft, reserved)) {
    if (matching.size === total || offered.length === 0) continue;
    const waiting = servers.filter((server) => !isMatched(server));
    extend(interleaveZones(waiting, servers.filter(isMatched)), (server) => {
      if (!takes(server)) return heldOrReserved(server);
      const { barred } = server;
      const allowed = barred.length === 0 ? offered : offered.filter((s) => !barred.includes(s));
      return heldOrReserved(server).length === 0
        ? allowed
        : [...heldOrReserved(server), ...allowed];
    });
  }

  for (const server of servers) {
    const share = matching.shareOf(server.index);
    if (share !== undefined && !server.shares.includes(share)) draft.assign({ server, share });
  }
  return matching.size;
}

/** The reservations that a server may keep: shares stored nowhere first, then by bytes sent. */
function reservedShares(draft: DraftPlan, server: DraftServer): number[] {
  const isStored = (share: number): number => Number(draft.copies(share) > 0);
  return (server.input.reserved ?? [])
    .filter(({ share }) => draft.allows(server, share))
    .sort((a, b) => isStored(a.share) - isStored(b.share) || b.sentBytes - a.sentBytes)
    .map(({ share }) => share);
}

/**
 * Two lists of shares to offer in turn: those that no server holds or has reserved, and then all
 * shares, ordered by how few sent bytes a reassignment would waste.
 */
function sharesToOffer(draft: DraftPlan, reserved: readonly (readonly number[])[]): number[][] {
  const wastes = draft.shares.map((share) => ({
    share,
    bytes: draft.copies(share) > 0 ? Number.MAX_VALUE : -1,
  }));
  for (const server of draft.servers) {
    for (const share of reserved[server.index] ?? []) {
      const waste = wastes[share];
      if (waste) waste.bytes = Math.max(waste.bytes, sentBytes(server, share));
    }
  }
  wastes.sort((a, b) => a.bytes - b.bytes);
  return [wastes.filter(({ bytes }) => bytes < 0), wastes].map((list) => list.map((w) => w.share));
}
