import type { Clock } from '../../base/clock.js';
import { EvictionPriority } from './arena.js';
import { Condition } from '../../base/condition.js';
import type { MemoryBudget } from './encoder-resources.js';

/** Enough to sit out another cursor's pause between two writes. */
const MIN_PATIENCE_MS = 250;
/** Well short of any time-out on lack of progress. */
const MAX_PATIENCE_MS = 3000;
/** Whoever is this many batches beyond the window is on a pass of their own. */
const GIVEN_UP_BATCHES = 2;

/** One reader's place in the file. Only the convoy changes it. */
export class ReaderPosition {
  readonly moved = new Condition();
  /** In batches, with a fraction. */
  position: number;
  patienceMs = MIN_PATIENCE_MS;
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
export class ReaderWindow {
  readonly #clock: Clock;
  readonly #ration: () => MemoryBudget;
  readonly #riders = new Set<ReaderPosition>();

  constructor(clock: Clock, ration: () => MemoryBudget) {
    this.#clock = clock;
    this.#ration = ration;
  }

  join(position: number): ReaderPosition {
    const rider = new ReaderPosition(position, this.#clock.now());
    this.#riders.add(rider);
    return rider;
  }

  move(rider: ReaderPosition, position: number): void {
    rider.position = position;
    rider.moved.notifyAll();
  }

  leave(rider: ReaderPosition): void {
    this.#riders.delete(rider);
    rider.moved.notifyAll();
  }

  /** Resolves when the rider may go on. */
  async waitForStragglers(rider: ReaderPosition): Promise<void> {
    const movingMs = Math.max(0, this.#clock.now() - rider.setOffAtMs);
    // Where every step is slow, so are those of the straggler.
    const mostMs = Math.min(MAX_PATIENCE_MS, Math.max(MIN_PATIENCE_MS, 2 * movingMs));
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

  worthOf(batch: number): EvictionPriority {
    const { window, lookahead } = this.#ration();
    let worth: EvictionPriority = EvictionPriority.spent;
    for (const { position } of this.#riders) {
      const distance = batch - Math.floor(position);
      if (distance === 0) return EvictionPriority.current;
      if (distance > 0 && distance <= window + lookahead + 1) worth = EvictionPriority.awaited;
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

  #stragglerBehind(rider: ReaderPosition): ReaderPosition | undefined {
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
