/** The shares that the server at an index may be matched to, the best first. */
export type Edges = (server: number) => readonly number[];

/**
 * Pairs servers with distinct shares. It only grows: a server or share that is matched stays
 * matched, though perhaps to another, so those offered first have priority.
 */
export class Matching {
  readonly #shareOf = new Map<number, number>();
  readonly #serverOf = new Map<number, number>();

  get size(): number {
    return this.#shareOf.size;
  }

  shareOf(server: number): number | undefined {
    return this.#shareOf.get(server);
  }

  serverOf(share: number): number | undefined {
    return this.#serverOf.get(share);
  }

  /** Matches as many of these servers as the edges allow, up to `most` pairs in all. */
  extend(servers: Iterable<number>, edges: Edges, most = Infinity): this {
    // A share that led nowhere leads nowhere until the matching changes.
    const reachedFrom = new Map<number, number>();
    for (const server of servers) {
      if (this.size >= most) break;
      if (this.#shareOf.has(server)) continue;
      if (this.#augment(server, edges, reachedFrom)) reachedFrom.clear();
    }
    return this;
  }

  /** Looks for the shortest chain of servers that can each hand their share to the one before. */
  #augment(start: number, edges: Edges, reachedFrom: Map<number, number>): boolean {
    const queue = [start];
    for (const server of queue) {
      const shares = edges(server);
      const free = shares.find((share) => !this.#serverOf.has(share));
      if (free !== undefined) {
        reachedFrom.set(free, server);
        this.#handOver(free, reachedFrom);
        return true;
      }
      for (const share of shares) {
        if (reachedFrom.has(share)) continue;
        reachedFrom.set(share, server);
        queue.push(this.#serverOf.get(share) ?? start);
      }
    }
    return false;
  }

  #handOver(free: number, reachedFrom: ReadonlyMap<number, number>): void {
    let share: number | undefined = free;
    while (share !== undefined) {
      const server = reachedFrom.get(share);
      if (server === undefined) return;
      const given = this.#shareOf.get(server);
      this.#shareOf.set(server, share);
      this.#serverOf.set(share, server);
      share = given;
    }
  }
}
