import { type Clock, sleep } from '../../base/clock.js';
import type { Answered } from '../../machine/events.js';

/** Fewer small uploads than this gain nothing from being synchronised. */
const MIN_SYNCHRONISED_UPLOADS = 8;
/** An upload's next turn is delayed by at most this fraction of its last answer's latency. */
const MAX_DELAY_FRACTION = 1 / 6;
const MAX_TICK_INTERVAL_MS = 128;
/** A write is fast if it takes less than this fraction of the time-out. */
const FAST_WRITE_TIMEOUT_FRACTION = 1 / 8;
const INCREASE_PER_FAST_WRITE = 0.25;
const DECREASE_PER_SLOW_WRITE = 2;

/**
 * Schedules the running uploads of small files. It makes them take their turns on common ticks, so
 * that they share journal commits, network packets and directory syncs. It also lets more of them
 * run than the usual concurrency, for as long as the servers answer quickly.
 */
export class SmallUploadScheduler {
  readonly #clock: Clock;
  readonly #fastWriteMs: number;
  readonly #maxExtraConcurrency: number;
  /** The ticks that uploads are waiting for, by their time. */
  readonly #ticks = new Map<number, Promise<void>>();
  #uploads = 0;
  #extraConcurrency = 0;

  constructor(clock: Clock, timeoutMs: number, maxExtraConcurrency: number) {
    this.#clock = clock;
    this.#fastWriteMs = timeoutMs * FAST_WRITE_TIMEOUT_FRACTION;
    this.#maxExtraConcurrency = maxExtraConcurrency;
  }

  /** Whether enough small uploads are running for their turns to be synchronised. */
  get isSynchronising(): boolean {
    return this.#uploads >= MIN_SYNCHRONISED_UPLOADS;
  }

  /** How many uploads may run beyond the usual concurrency. */
  get extraConcurrency(): number {
    return Math.floor(this.#extraConcurrency);
  }

  /** Counts an upload as running, until the returned function is called. */
  register(): () => void {
    this.#uploads++;
    return () => {
      this.#uploads -= 1;
    };
  }

  /** Raises the concurrency after a fast write, and lowers it after a slow one. */
  observe({ op, status, latencyMs }: Answered): void {
    if (op !== 'append') return;
    let extra = this.#extraConcurrency;
    if (latencyMs >= this.#fastWriteMs) extra -= DECREASE_PER_SLOW_WRITE;
    else if (status === 'ok') extra += INCREASE_PER_FAST_WRITE;
    this.#extraConcurrency = Math.min(this.#maxExtraConcurrency, Math.max(0, extra));
  }

  /** Waits for the next tick. Intervals are powers of two, so long and short ones coincide. */
  nextTick(latencyMs: number): Promise<void> {
    const maxDelayMs = Math.min(MAX_TICK_INTERVAL_MS, latencyMs * MAX_DELAY_FRACTION);
    if (!this.isSynchronising || maxDelayMs < 1) return sleep(this.#clock, 0);
    const intervalMs = 2 ** Math.floor(Math.log2(maxDelayMs));
    const now = this.#clock.now();
    const at = (Math.floor(now / intervalMs) + 1) * intervalMs;
    let tick = this.#ticks.get(at);
    if (!tick) {
      tick = sleep(this.#clock, at - now).then(() => void this.#ticks.delete(at));
      this.#ticks.set(at, tick);
    }
    return tick;
  }
}
