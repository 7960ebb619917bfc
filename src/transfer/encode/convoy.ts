import type { Clock } from '../../clock.js';
import { Worth } from './arena.js';
import { Bell } from './bell.js';
import type { Ration } from './workshop.js';

/** Enough to sit out another cursor's pause between two writes. */
const LEAST_PATIENCE_MS = 250;
/** Well short of any time-out on lack of progress. */
const MOST_PATIENCE_MS = 3000;
/** Whoever is this many batches beyond the window is on a pass of their own. */
const GIVEN_UP_BATCHES = 2;

/** One reader's place in the file. Only the convoy changes it. */
export class Rider {
  readonly moved = new Bell();
  /** In batches, with a fraction. */
  position: number;
  patienceMs = LEAST_PATIENCE_MS;
  setOffAtMs: number;

  constructor(position: number, nowMs: number) {
    this.position = position;
    this.setOffAtMs = nowMs;
  }
}

/**
 * Where an encoder's readers are. A pass is no object: it is readers close enough together to find
 * each other's batches still in the cache. The convoy keeps them so, by holding back those in
 * front, but for no longer than they spend moving. A reader that cannot keep half their pace
 * first drops behind the coded blocks, and codes its own; then out of the window, and loads too.
 */
export class Convoy {
  readonly #clock: Clock;
  readonly #ration: () => Ration;
  readonly #riders = new Set<Rider>();

  constructor(clock: Clock, ration: () => Ration) {
    this.#clock = clock;
    this.#ration = ration;
  }

  join(position: number): Rider {
    const rider = new Rider(position, this.#clock.now());
    this.#riders.add(rider);
    return rider;
  }

  move(rider: Rider, position: number): void {
    rider.position = position;
    rider.moved.ring();
  }

  leave(rider: Rider): void {
    this.#riders.delete(rider);
    rider.moved.ring();
  }

  /** Resolves when the rider may go on. */
  async waitForStragglers(rider: Rider): Promise<void> {
    const movingMs = Math.max(0, this.#clock.now() - rider.setOffAtMs);
    // Where every step is slow, so are those of the straggler.
    const mostMs = Math.min(MOST_PATIENCE_MS, Math.max(LEAST_PATIENCE_MS, 2 * movingMs));
    rider.patienceMs = Math.min(mostMs, rider.patienceMs + movingMs);
    while (rider.patienceMs > 0 && this.#riders.has(rider)) {
      const straggler = this.#stragglerBehind(rider);
      if (!straggler) break;
      const sinceMs = this.#clock.now();
      const moved = await straggler.moved.waitAtMost(this.#clock, rider.patienceMs);
      rider.patienceMs -= moved ? Math.max(0, this.#clock.now() - sinceMs) : rider.patienceMs;
    }
    rider.setOffAtMs = this.#clock.now();
  }

  worthOf(batch: number): Worth {
    const { window, lookahead } = this.#ration();
    let worth: Worth = Worth.spent;
    for (const { position } of this.#riders) {
      const distance = batch - Math.floor(position);
      if (distance === 0) return Worth.current;
      if (distance > 0 && distance <= window + lookahead + 1) worth = Worth.awaited;
    }
    return worth;
  }

  /** How many batches each reader can have loaded ahead without pushing out another's. */
  readAhead(): number {
    const { batches, lookahead } = this.#ration();
    if (lookahead === 0) return 0;
    const occupied = new Set([...this.#riders].map(({ position }) => Math.floor(position)));
    return Math.min(Math.ceil(lookahead / 2), Math.floor(batches / occupied.size) - 1);
  }

  #stragglerBehind(rider: Rider): Rider | undefined {
    const { window, parityWindow } = this.#ration();
    for (const other of this.#riders) {
      const gap = rider.position - other.position;
      if (isLeaving(gap, window) || isLeaving(gap, parityWindow)) return other;
    }
    return undefined;
  }
}

function isLeaving(gap: number, window: number): boolean {
  return window > 0 && gap > window && gap <= window + GIVEN_UP_BATCHES;
}
