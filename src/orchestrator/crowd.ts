import { type Clock, sleep } from '../base/clock.js';
import type { Answered } from '../machine/events.js';

/** Fewer uploads than this gain nothing by moving together. */
const MIN_CROWD = 8;
/** A turn is put off by at most this part of the time that its answer took. */
const DELAY_PART = 1 / 6;
const MAX_BEAT_MS = 128;
/** The crowd grows while its writes take less than this part of a time-out. */
const BRISK_TIMEOUT_PART = 1 / 8;

/**
 * The small uploads that are running. Left alone they drift apart, until each commit, each packet
 * and each message to a thread carries one of them, at several times the cost. So a crowd takes its
 * turns together, and may outgrow the usual concurrency for as long as the servers keep up.
 */
export class Crowd {
  readonly #clock: Clock;
  readonly #briskMs: number;
  readonly #mostExtraPlaces: number;
  /** By the time at which each falls. */
  readonly #beats = new Map<number, Promise<void>>();
  #members = 0;
  #extraPlaces = 0;

  constructor(clock: Clock, timeoutMs: number, mostExtraPlaces: number) {
    this.#clock = clock;
    this.#briskMs = timeoutMs * BRISK_TIMEOUT_PART;
    this.#mostExtraPlaces = mostExtraPlaces;
  }

  get isLarge(): boolean {
    return this.#members >= MIN_CROWD;
  }

  /** How many uploads may run beyond the concurrency. */
  get extraPlaces(): number {
    return Math.floor(this.#extraPlaces);
  }

  /** Returns the way to leave. */
  join(): () => void {
    this.#members++;
    return () => void (this.#members -= 1);
  }

  /** Takes in a member's answer. A slow write costs far more places than a brisk one earns. */
  observe({ op, status, latencyMs }: Answered): void {
    if (op !== 'append') return;
    const change = latencyMs >= this.#briskMs ? -2 : status === 'ok' ? 1 / 4 : 0;
    this.#extraPlaces = Math.min(this.#mostExtraPlaces, Math.max(0, this.#extraPlaces + change));
  }

  /** Beats are a power of two apart, so those of quick and slow uploads coincide. */
  nextBeat(latencyMs: number): Promise<void> {
    const mostMs = Math.min(MAX_BEAT_MS, latencyMs * DELAY_PART);
    if (!this.isLarge || mostMs < 1) return sleep(this.#clock, 0);
    const beatMs = 2 ** Math.floor(Math.log2(mostMs));
    const now = this.#clock.now();
    const at = (Math.floor(now / beatMs) + 1) * beatMs;
    let beat = this.#beats.get(at);
    if (!beat) {
      beat = sleep(this.#clock, at - now).then(() => void this.#beats.delete(at));
      this.#beats.set(at, beat);
    }
    return beat;
  }
}
