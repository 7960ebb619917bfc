import type { Clock } from '../../base/clock.js';
import { Condition } from '../../base/condition.js';
import { CachePriority } from './arena.js';
import type { MemoryBudget } from './encoder-resources.js';

/** Longer than the usual pause of a cursor between two writes. */
const MIN_WAIT_BUDGET_MS = 250;
/** Well below the time-out of a write that makes no progress. */
const MAX_WAIT_BUDGET_MS = 3000;
/** Nobody waits for a reader that is more than this many batches behind the window. */
const MAX_LAG_BATCHES = 2;

/** One reader's position in the file. Only the `ReaderWindow` changes its fields. */
export class ReaderPosition {
  readonly moved = new Condition();
  /** In batches, with a fraction. */
  position: number;
  /** How much longer this reader will wait for slower ones. It grows while the reader moves. */
  waitBudgetMs = MIN_WAIT_BUDGET_MS;
  movingSinceMs: number;

  constructor(position: number, nowMs: number) {
    this.position = position;
    this.movingSinceMs = nowMs;
  }
}

/**
 * Throttles an encoder's fast readers, so that all use the same cached batches and the source is
 * read once. A reader waits no longer than it spends moving, so one that is less than half as fast
 * falls behind. It first misses the cached parity and computes its own. Later it also misses the
 * cached ciphertext, and reads the source again.
 */
export class ReaderWindow {
  readonly #clock: Clock;
  readonly #budget: () => MemoryBudget;
  readonly #readers = new Set<ReaderPosition>();

  constructor(clock: Clock, budget: () => MemoryBudget) {
    this.#clock = clock;
    this.#budget = budget;
  }

  join(position: number): ReaderPosition {
    const reader = new ReaderPosition(position, this.#clock.now());
    this.#readers.add(reader);
    return reader;
  }

  move(reader: ReaderPosition, position: number): void {
    reader.position = position;
    reader.moved.notifyAll();
  }

  leave(reader: ReaderPosition): void {
    this.#readers.delete(reader);
    reader.moved.notifyAll();
  }

  /** Resolves when the reader may go on. */
  async waitForSlowReaders(reader: ReaderPosition): Promise<void> {
    const movingMs = Math.max(0, this.#clock.now() - reader.movingSinceMs);
    // If this reader's steps are long, so are the others', and it must wait longer for them.
    const maxMs = Math.min(MAX_WAIT_BUDGET_MS, Math.max(MIN_WAIT_BUDGET_MS, 2 * movingMs));
    reader.waitBudgetMs = Math.min(maxMs, reader.waitBudgetMs + movingMs);
    while (reader.waitBudgetMs > 0 && this.#readers.has(reader)) {
      const slowReader = this.#slowReaderBehind(reader);
      if (!slowReader) break;
      const sinceMs = this.#clock.now();
      const moved = await slowReader.moved.waitAtMost(this.#clock, reader.waitBudgetMs);
      reader.waitBudgetMs -= moved ? Math.max(0, this.#clock.now() - sinceMs) : reader.waitBudgetMs;
    }
    reader.movingSinceMs = this.#clock.now();
  }

  priorityOf(batch: number): CachePriority {
    const { window, lookahead } = this.#budget();
    let priority: CachePriority = CachePriority.unused;
    for (const { position } of this.#readers) {
      const distance = batch - Math.floor(position);
      if (distance === 0) return CachePriority.current;
      if (distance > 0 && distance <= window + lookahead + 1) priority = CachePriority.upcoming;
    }
    return priority;
  }

  /** How many batches each reader can have loaded ahead without evicting another reader's. */
  readAhead(): number {
    const { batches, lookahead } = this.#budget();
    if (lookahead === 0) return 0;
    const occupied = new Set([...this.#readers].map(({ position }) => Math.floor(position)));
    return Math.min(Math.ceil(lookahead / 2), Math.floor(batches / occupied.size) - 1);
  }

  #slowReaderBehind(reader: ReaderPosition): ReaderPosition | undefined {
    const { window, parityWindow } = this.#budget();
    for (const other of this.#readers) {
      const gap = reader.position - other.position;
      if (isJustOutside(gap, window) || isJustOutside(gap, parityWindow)) return other;
    }
    return undefined;
  }
}

/** Whether a reader that is `gap` batches behind has only just left the window. */
function isJustOutside(gap: number, window: number): boolean {
  return window > 0 && gap > window && gap <= window + MAX_LAG_BATCHES;
}
