import type { Placement, PlacementInput, PlacementServer, ServerRole } from './layout.js';

/** A server in a draft plan. */
export interface DraftServer extends ServerRole {
  readonly id: string;
  readonly index: number;
  readonly input: PlacementServer;
  /** The shares that it holds, followed by those planned for it. */
  shares: readonly number[];
  barred: readonly number[];
}

/** The assignment of one share to one server. */
export interface Assignment {
  readonly server: DraftServer;
  readonly share: number;
}

/** A plan under construction, whose assignments can be undone. */
export class DraftPlan {
  /** Every share number. */
  readonly shares: readonly number[];
  /** The servers that are not draining, in order of preference. */
  readonly servers: readonly DraftServer[];
  readonly #maxSharesPerServer: number;
  readonly #copies: Uint32Array;
  readonly #zoneLoads = new Map<string, number>();
  readonly #assignments: Assignment[] = [];

  constructor({ total, servers, rules }: PlacementInput) {
    this.shares = [...Array(total).keys()];
    this.#maxSharesPerServer = rules?.maxSharesPerServer ?? Infinity;
    this.#copies = new Uint32Array(total);
    this.servers = servers
      .filter(({ draining }) => !draining)
      .map((server, index) => {
        const { id, zone, preferred, shares, barred = [] } = server;
        return { id, index, input: server, zone, preferred, shares, barred };
      });
    for (const server of this.servers) this.#count(server, server.shares, 1);
  }

  /** The planned uploads, sorted by share and then by server order. */
  get uploads(): Placement[] {
    return this.#assignments
      .toSorted((a, b) => a.share - b.share || a.server.index - b.server.index)
      .map(({ server, share }) => ({ server: server.id, share }));
  }

  /** How many servers hold this share or are to get it. */
  copies(share: number): number {
    return this.#copies[share] ?? 0;
  }

  /** How many more shares `maxSharesPerServer` allows on a server. */
  capacity(server: DraftServer): number {
    return Math.max(0, this.#maxSharesPerServer - server.shares.length);
  }

  allows(server: DraftServer, share: number): boolean {
    if (!server.input.writable && sentBytes(server, share) < 0) return false;
    return (
      this.capacity(server) > 0 && !server.barred.includes(share) && !server.shares.includes(share)
    );
  }

  assign(assignment: Assignment): void {
    this.#assignments.push(assignment);
    assignment.server.shares = [...assignment.server.shares, assignment.share];
    this.#count(assignment.server, [assignment.share], 1);
  }

  /** Runs `attempt`, and undoes its assignments if it returns false. */
  try(attempt: () => boolean): boolean {
    const kept = this.#assignments.length;
    if (attempt()) return true;
    for (const { server, share } of this.#assignments.splice(kept)) {
      server.shares = server.shares.slice(0, -1);
      this.#count(server, [share], -1);
    }
    return false;
  }

  /**
   * Yields the allowed assignments of these shares to these servers, best first. Reservations come
   * first, by bytes sent. Then come the rarest shares, each on the emptiest server of the emptiest
   * zone.
   */
  *candidates(
    servers: readonly DraftServer[],
    shares: readonly number[],
  ): Generator<Assignment, void> {
    const reserved = servers
      .flatMap((server) =>
        (server.input.reserved ?? []).map((reservation) => ({ server, ...reservation })),
      )
      .filter(({ share }) => shares.includes(share))
      .sort((a, b) => b.sentBytes - a.sentBytes);
    for (const { server, share } of reserved) {
      if (this.allows(server, share)) yield { server, share };
    }

    const emptiest = servers
      .filter((server) => server.input.writable && this.capacity(server) > 0)
      .sort((a, b) => this.#zoneLoad(a) - this.#zoneLoad(b) || a.shares.length - b.shares.length);
    for (const share of shares.toSorted((a, b) => this.copies(a) - this.copies(b))) {
      for (const server of emptiest) if (this.allows(server, share)) yield { server, share };
    }
  }

  #zoneLoad({ zone, shares }: DraftServer): number {
    return zone === undefined ? shares.length : (this.#zoneLoads.get(zone) ?? 0);
  }

  #count({ zone }: DraftServer, shares: readonly number[], step: 1 | -1): void {
    for (const share of shares) this.#copies[share] = this.copies(share) + step;
    if (zone === undefined) return;
    this.#zoneLoads.set(zone, (this.#zoneLoads.get(zone) ?? 0) + step * shares.length);
  }
}

/** The bytes already sent to a server's reservation for a share, or -1 if it has none. */
export function sentBytes({ input }: DraftServer, share: number): number {
  return input.reserved?.find((reservation) => reservation.share === share)?.sentBytes ?? -1;
}
