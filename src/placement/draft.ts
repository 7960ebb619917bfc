import type { Placement, PlacementInput, PlacementServer, ServerRole } from './layout.js';

/** A server in a plan that is being made. */
export interface Seat extends ServerRole {
  readonly id: string;
  readonly index: number;
  readonly server: PlacementServer;
  /** Those that it holds, then those planned for it. */
  shares: readonly number[];
  barred: readonly number[];
}

/** A share for a server. */
export interface Move {
  readonly seat: Seat;
  readonly share: number;
}

/** A plan that is being made. Moves can be taken back. */
export class Draft {
  /** Every share number. */
  readonly shares: readonly number[];
  /** The servers that count, in order of preference. */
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

  /** By share, and then in the servers' order. */
  get uploads(): Placement[] {
    return this.#moves
      .toSorted((a, b) => a.share - b.share || a.seat.index - b.seat.index)
      .map(({ seat, share }) => ({ server: seat.id, share }));
  }

  /** How many servers hold this share or are to get it. */
  copies(share: number): number {
    return this.#copies[share] ?? 0;
  }

  /** How many more shares the limit for a server allows it. */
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

  /** Keeps the moves that `attempt` makes only if it succeeds. */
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
   * The ways to put one of these shares on one of these servers, best first: the furthest
   * reservation, and then the rarest share for the emptiest zone's emptiest server.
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

/** How far the reservation for a share has got, or -1 if there is none. */
export function sentBytes({ server }: Seat, share: number): number {
  return server.reserved?.find((reservation) => reservation.share === share)?.sentBytes ?? -1;
}
