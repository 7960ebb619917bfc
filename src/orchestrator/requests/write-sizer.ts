import type { Clock } from '../../base/clock.js';
import type { Answered } from '../../machine/events.js';
import type { GridServer } from '../../storage/grid-server.js';

const KIB = 1024;
const MIN_WRITE_BYTES = 4 * KIB;
const INITIAL_WRITE_BYTES = 16 * KIB;
/** A crash loses the write in flight, so this bounds the bytes that are sent twice. */
const MAX_WRITE_BYTES = 7 * KIB * KIB;
/** A write should take about this long, which bounds the time that a crash loses on a slow link. */
const TARGET_MS = 2_500;
/** The size grows by at most this factor per write, and shrinks by it after a time-out. */
const GROWTH_FACTOR = 16;
/** A server's size is forgotten if no write has confirmed it for this long. */
const MAX_SIZE_AGE_MS = 60_000;
/** A write is sent in this many slices, and reports progress after each. */
const SLICES_PER_WRITE = 8;

/** Sizes writes by each server's recent speed. Large writes cost less, but a crash loses more. */
export class WriteSizer {
  readonly #clock: Clock;
  readonly #targetMs: number;
  readonly #learnt = new Map<string, { readonly bytes: number; readonly at: number }>();

  constructor(clock: Clock, timeoutMs: number) {
    this.#clock = clock;
    this.#targetMs = Math.min(TARGET_MS, timeoutMs / 4);
  }

  /** The next write's size. `maxBytesPerSecond` is its fraction of the bandwidth limit. */
  writeBytes(
    { id, storage }: GridServer,
    shareBytes: number,
    offset: number,
    maxBytesPerSecond: number,
  ): number {
    const allowed = Math.floor((maxBytesPerSecond * this.#targetMs) / 1000);
    const fitting = Math.max(MIN_WRITE_BYTES, Math.min(this.#current(id), allowed));
    return storage.traits.fixedWriteBytes?.(shareBytes, offset) ?? fitting;
  }

  /** The maximum number of bytes to send between two reports of progress. */
  sliceBytes(server: string): number {
    return Math.max(INITIAL_WRITE_BYTES, Math.ceil(this.#current(server) / SLICES_PER_WRITE));
  }

  observe(answer: Answered): void {
    if (answer.op !== 'append') return;
    const current = this.#current(answer.server);
    if (answer.status === 'timeout') this.#learn(answer.server, current / GROWTH_FACTOR);
    if (answer.status !== 'ok') return;
    const fitting = (answer.bytes * this.#targetMs) / Math.max(1, answer.latencyMs);
    // A short write that was quick shows the round trip, not the bandwidth.
    const floor = answer.latencyMs < this.#targetMs ? current : 0;
    this.#learn(answer.server, Math.max(floor, Math.min(fitting, answer.bytes * GROWTH_FACTOR)));
  }

  #current(server: string): number {
    const learnt = this.#learnt.get(server);
    return learnt && this.#clock.now() - learnt.at < MAX_SIZE_AGE_MS
      ? learnt.bytes
      : INITIAL_WRITE_BYTES;
  }

  #learn(server: string, bytes: number): void {
    const bounded = Math.min(MAX_WRITE_BYTES, Math.max(MIN_WRITE_BYTES, Math.floor(bytes)));
    this.#learnt.set(server, { bytes: bounded, at: this.#clock.now() });
  }
}
