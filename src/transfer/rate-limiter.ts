import type { Clock } from '../base/clock.js';

/** One grant covers this much time, so that many streams take turns smoothly. */
const SLICE_MS = 50;
/** Allowance left unused for longer is lost. It absorbs the lateness of timers. */
const BURST_MS = 100;

interface Waiter {
  readonly wantedBytes: number;
  readonly signal: AbortSignal;
  readonly grant: (bytes: number) => void;
}

/** Shares one bandwidth limit among all writes, in the order in which they ask. */
export class RateLimiter {
  readonly #clock: Clock;
  readonly #waiters: Waiter[] = [];
  #bytesPerSecond: number | null;
  /** When the bytes granted so far will have been paid for. */
  #paidUntil = 0;
  #cancelTimer: (() => void) | null = null;

  constructor(clock: Clock, bytesPerSecond: number | null) {
    this.#clock = clock;
    this.#bytesPerSecond = bytesPerSecond;
  }

  get limit(): number | null {
    return this.#bytesPerSecond;
  }

  /** Null for no limit. A change holds at once, for writes in progress too. */
  setLimit(limit: number | null): void {
    this.#bytesPerSecond = limit;
    this.#paidUntil = this.#clock.now();
    this.#serve();
  }

  /** Resolves to how many of the wanted bytes may go now. An aborted write is charged nothing. */
  take(wantedBytes: number, signal: AbortSignal): Promise<number> {
    if (this.#bytesPerSecond === null) return Promise.resolve(wantedBytes);
    return new Promise((grant) => {
      this.#waiters.push({ wantedBytes, signal, grant });
      if (this.#cancelTimer === null) this.#serve();
    });
  }

  close(): void {
    this.setLimit(null);
  }

  #serve(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = null;
    const now = this.#clock.now();
    // The upper bound covers a wall clock that was set back.
    this.#paidUntil = Math.min(Math.max(this.#paidUntil, now - BURST_MS), now + 1000);
    for (let next = this.#waiters[0]; next; next = this.#waiters[0]) {
      const rate = next.signal.aborted ? null : this.#bytesPerSecond;
      if (rate !== null && this.#paidUntil > now) {
        const waitMs = Math.ceil(this.#paidUntil - now);
        this.#cancelTimer = this.#clock.after(waitMs, () => this.#serve());
        return;
      }
      const sliceBytes = rate === null ? Infinity : Math.ceil((rate * SLICE_MS) / 1000);
      const bytes = Math.min(next.wantedBytes, sliceBytes);
      if (rate !== null) this.#paidUntil += (bytes * 1000) / rate;
      this.#waiters.shift();
      next.grant(bytes);
    }
  }
}
