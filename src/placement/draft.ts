import type { Placement, PlacementInput, PlacementServer, ServerRole } from './layout.js';

/** A server in a draft plan. */
export interface Seat extends ServerRole {
  readonly id: string;
  readonly index: number;
  readonly server: PlacementServer;
  /** The shares that it holds, followed by those planned for it. */
  shares: readonly number[];
  barred: readonly number[];
}

/** The assignment of one share to one server. */
export interface Move {
  readonly seat: Seat;
  readonly share: number;
}

/** A plan under construction, whose assignments can be undone. */
export class Draft {
  /** Every share number. */
  readonly shares: readonly number[];
  /** The servers that are not draining, in order of preference. */
  readonly seats: readonly Seat[];
  readonly #mostShares: number;
  readonly #copies: Uint32Array;
  readonly #zoneLoads = new Map<string, number>();
  readonly #moves: Move[] = [];

  constructor({ total, servers, rules }: PlacementInput) {
    this.shares = [...Array(total).keys()];
    this.#mostShares = rules?.maxSharesPerServer ?? Infinity;
    this.#copies = new Uint32Array(total);
    this.seats = servers
      .filter(({ draining }) => !draining)
      .map((server, index) => {
        const { id, zone, preferred, shares, barred = [] } = server;
        return { id, index, server, zone, preferred, shares, barred };
      });
    for (const seat of this.seats) this.#count(seat, seat.shares, 1);
  }

  /** The planned uploads, sorted by share and then by server order. */
  get uploads(): Placement[] {
    return this.#moves
      .toSorted((a, b) => a.share - b.share || a.seat.index - b.seat.index)
      .map(({ seat, share }) => ({ server: seat.id, share }));
  }

  /** How many servers hold this share or are to get it. */
  copies(share: number): number {
    return this.#copies[share] ?? 0;
  }

  /** How many more shares `maxSharesPerServer` allows on a server. */
  room(seat: Seat): number {
    return Math.max(0, this.#mostShares - seat.shares.length);
  }

  allows(seat: Seat, share: number): boolean {
    if (!seat.server.writable && sentBytes(seat, share) < 0) return false;
    return this.room(seat) > 0 && !seat.barred.includes(share) && !seat.shares.includes(share);
  }

  make(move: Move): void {
    this.#moves.push(move);
    move.seat.shares = [...move.seat.shares, move.share];
    this.#count(move.seat, [move.share], 1);
  }

  /** Runs `attempt`, and undoes its assignments if it returns false. */
  try(attempt: () => boolean): boolean {
    const kept = this.#moves.length;
    if (attempt()) return true;
    for (const { seat, share } of this.#moves.splice(kept)) {
      seat.shares = seat.shares.slice(0, -1);
      this.#count(seat, [share], -1);
    }
    return false;
  }

  /**
   * Yields the allowed assignments of these shares to these servers, best first. Reservations come
   * first, by bytes sent. Then come the rarest shares, each on the emptiest server of the emptiest
   * zone.
   */
  *moves(seats: readonly Seat[], shares: readonly number[]): Generator<Move, void> {
    const reserved = seats
      .flatMap((seat) => (seat.server.reserved ?? []).map((slot) => ({ seat, ...slot })))
      .filter(({ share }) => shares.includes(share))
      .sort((a, b) => b.sentBytes - a.sentBytes);
    for (const { seat, share } of reserved) if (this.allows(seat, share)) yield { seat, share };

    const emptiest = seats
      .filter((seat) => seat.server.writable && this.room(seat) > 0)
      .sort((a, b) => this.#zoneLoad(a) - this.#zoneLoad(b) || a.shares.length - b.shares.length);
    for (const share of shares.toSorted((a, b) => this.copies(a) - this.copies(b))) {
      for (const seat of emptiest) if (this.allows(seat, share)) yield { seat, share };
    }
  }

  #zoneLoad({ zone, shares }: Seat): number {
    return zone === undefined ? shares.length : (this.#zoneLoads.get(zone) ?? 0);
  }

  #count({ zone }: Seat, shares: readonly number[], step: 1 | -1): void {
    for (const share of shares) this.#copies[share] = this.copies(share) + step;
    if (zone === undefined) return;
    this.#zoneLoads.set(zone, (this.#zoneLoads.get(zone) ?? 0) + step * shares.length);
  }
}

/** The bytes already sent to a server's reservation for a share, or -1 if it has none. */
export function sentBytes({ server }: Seat, share: number): number {
  return server.reserved?.find((reservation) => reservation.share === share)?.sentBytes ?? -1;
}
