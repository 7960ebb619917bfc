/** The shares that the server at an index may be matched to, best first. */
export type Edges = (server: number) => readonly number[];

/**
 * A bipartite matching of servers to shares. A matched server or share stays matched, though its
 * partner may change, so those that are offered first have priority.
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

  /** Matches as many of these servers as the edges allow, up to `maxSize` pairs in all. */
  extend(servers: Iterable<number>, edges: Edges, maxSize = Infinity): this {
    // A share that led to no augmenting path need not be visited again until the matching changes.
    const reachedFrom = new Map<number, number>();
    for (const server of servers) {
      if (this.size >= maxSize) break;
      if (this.#shareOf.has(server)) continue;
      if (this.#augment(server, edges, reachedFrom)) reachedFrom.clear();
    }
    return this;
  }

  /** Finds the shortest augmenting path by breadth-first search, and applies it. */
  #augment(start: number, edges: Edges, reachedFrom: Map<number, number>): boolean {
    const queue = [start];
    for (const server of queue) {
      const shares = edges(server);
      const free = shares.find((share) => !this.#serverOf.has(share));
      if (free !== undefined) {
        reachedFrom.set(free, server);
        this.#applyPath(free, reachedFrom);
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

  #applyPath(free: number, reachedFrom: ReadonlyMap<number, number>): void {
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
