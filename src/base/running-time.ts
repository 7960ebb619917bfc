import type { Clock } from './clock.js';

const HEARTBEAT_MS = 250;
/** A longer gap between two readings of the clock means that the process was not running. */
const MAX_GAP_MS = 2 * HEARTBEAT_MS;

const instances = new WeakMap<Clock, RunningTime>();

/**
 * A clock that stands still while the process does not run: when the machine sleeps, the process
 * is stopped, or the event loop is blocked. Time-outs and latencies use it, so that such a pause is
 * not blamed on a server. It also ignores a wall clock that is set forward or back.
 *
 * It detects a pause by a heartbeat, which runs only while somebody is watching.
 */
export class RunningTime {
  readonly #clock: Clock;
  #readAt: number;
  #skippedMs = 0;
  #watchers = 0;
  #cancelHeartbeat: (() => void) | undefined;

  /** All users of a clock share one instance, and so one heartbeat. */
  static of(clock: Clock): RunningTime {
    const instance = instances.get(clock) ?? new RunningTime(clock);
    instances.set(clock, instance);
    return instance;
  }

  private constructor(clock: Clock) {
    this.#clock = clock;
    this.#readAt = clock.now();
  }

  /** Milliseconds from an arbitrary origin. Compare only readings from within one `watch`. */
  now(): number {
    const wallMs = this.#clock.now();
    const gapMs = wallMs - this.#readAt;
    this.#readAt = wallMs;
    if (gapMs < 0) this.#skippedMs += gapMs;
    else if (gapMs > MAX_GAP_MS && this.#watchers > 0) this.#skippedMs += gapMs - HEARTBEAT_MS;
    return wallMs - this.#skippedMs;
  }

  /** How far the wall clock has moved ahead of this one so far. */
  get skippedMs(): number {
    this.now();
    return this.#skippedMs;
  }

  /** Detects pauses until the returned function is called. */
  watch(): () => void {
    this.now();
    if (this.#watchers++ === 0) this.#beat();
    let isWatching = true;
    return () => {
      if (!isWatching) return;
      isWatching = false;
      this.now();
      if (--this.#watchers === 0) this.#cancelHeartbeat?.();
    };
  }

  #beat(): void {
    this.#cancelHeartbeat = this.#clock.after(HEARTBEAT_MS, () => {
      this.now();
      this.#beat();
    });
  }
}
