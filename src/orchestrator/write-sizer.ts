import type { Clock } from '../base/clock.js';
import type { Answered } from '../machine/events.js';
import type { GridServer } from '../storage/grid-server.js';

const KIB = 1024;
const MIN_WRITE_BYTES = 4 * KIB;
const FIRST_BYTES = 16 * KIB;
/** A crash loses the write in flight, so this bounds the bytes that are sent twice. */
const MAX_WRITE_BYTES = 7 * KIB * KIB;
/** And this bounds the sending time that it loses on a slow link. */
const TARGET_MS = 2_500;
const GROWTH = 16;
const MEMORY_MS = 60_000;
/** A write shows progress so many times in its length. */
const SLICES = 8;

/** Sizes writes by how long a server's last ones took: large ones are cheaper, but risk more. */
export class WriteSizer {
  readonly #clock: Clock;
  readonly #targetMs: number;
  readonly #learnt = new Map<string, { readonly bytes: number; readonly at: number }>();

  constructor(clock: Clock, timeoutMs: number) {
    this.#clock = clock;
    this.#targetMs = Math.min(TARGET_MS, timeoutMs / 4);
  }

  /** `mostBytesPerSecond` is this write's part of the bandwidth limit. */
  writeBytes(
    { id, storage }: GridServer,
    shareBytes: number,
    offset: number,
    mostBytesPerSecond: number,
  ): number {
    const allowed = Math.floor((mostBytesPerSecond * this.#targetMs) / 1000);
    const fitting = Math.max(MIN_WRITE_BYTES, Math.min(this.#current(id), allowed));
    return storage.traits.fixedWriteBytes?.(shareBytes, offset) ?? fitting;
  }

  /** The most that is sent without a sign of life. */
  sliceBytes(server: string): number {
    return Math.max(FIRST_BYTES, Math.ceil(this.#current(server) / SLICES));
  }

  observe(answer: Answered): void {
    if (answer.op !== 'append') return;
    const current = this.#current(answer.server);
    if (answer.status === 'timeout') this.#learn(answer.server, current / GROWTH);
    if (answer.status !== 'ok') return;
    const fitting = (answer.bytes * this.#targetMs) / Math.max(1, answer.latencyMs);
    // A short write that was quick shows the round trip, not the bandwidth.
    const floor = answer.latencyMs < this.#targetMs ? current : 0;
    this.#learn(answer.server, Math.max(floor, Math.min(fitting, answer.bytes * GROWTH)));
  }

  #current(server: string): number {
    const learnt = this.#learnt.get(server);
    return learnt && this.#clock.now() - learnt.at < MEMORY_MS ? learnt.bytes : FIRST_BYTES;
  }

  #learn(server: string, bytes: number): void {
    const bounded = Math.min(MAX_WRITE_BYTES, Math.max(MIN_WRITE_BYTES, Math.floor(bytes)));
    this.#learnt.set(server, { bytes: bounded, at: this.#clock.now() });
  }
}
