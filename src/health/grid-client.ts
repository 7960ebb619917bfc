import { sleep, type Clock } from '../base/clock.js';
import { messageOf } from '../errors.js';
import { Semaphore } from '../base/semaphore.js';
import type { PlacementRules } from '../placement/layout.js';
import { withIdleTimeout } from '../storage/idle-timeout.js';
import type { GridServer } from '../storage/grid-server.js';
import { StorageError } from '../storage/storage-error.js';
import type { Call } from '../storage/storage-server.js';

const MAX_TRIES = 3;
const FIRST_BACK_OFF_MS = 200;
/** After so many requests running go unanswered, files stop waiting for the server. */
const SILENCES_TOLERATED = 3;
const SHARE_READ_CONCURRENCY = 10;
const MAX_MESSAGE_LENGTH = 300;

/** The servers, and what files on them should live up to. */
export interface HealthGrid {
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly happy: number;
  readonly rules: PlacementRules;
  readonly servers: readonly GridServer[];
  /** The servers in one file's order. */
  order(storageIndex: Uint8Array): readonly GridServer[];
}

/** A server's answer, or what went wrong. */
export type ServerResult<Answer> =
  { readonly ok: true; readonly answer: Answer } | { readonly ok: false; readonly message: string };

interface Silence {
  readonly count: number;
  readonly failure: ServerResult<never>;
}

/** Asks servers about one file or many. A dead server costs a few time-outs, and not one a file. */
export class GridClient {
  readonly grid: HealthGrid;
  /** Abort it when the work is over, too. Its reason is what the work rejects with. */
  readonly signal: AbortSignal;
  readonly readers = new Semaphore(SHARE_READ_CONCURRENCY);
  readonly #silences = new Map<string, Silence>();
  readonly #probed = new Set<string>();
  readonly #rooms = new Map<string, Promise<number>>();

  constructor(grid: HealthGrid, signal: AbortSignal) {
    this.grid = grid;
    this.signal = signal;
  }

  /** The request must be harmless to repeat. It rejects only when the signal aborts. */
  async ask<Answer>(
    id: string,
    request: (call: Call) => Promise<Answer>,
  ): Promise<ServerResult<Answer>> {
    const silence = this.#silences.get(id);
    const isGivenUp = silence && silence.count >= SILENCES_TOLERATED;
    if (isGivenUp) void this.#probe(id, request);
    const heard = isGivenUp ? silence.failure : await this.#persist(id, request);
    this.signal.throwIfAborted();
    return heard;
  }

  /** The largest share that a server would take, asked once. In doubt, any. */
  roomOn({ id, storage }: GridServer): Promise<number> {
    const room =
      this.#rooms.get(id) ??
      this.ask(id, (call) => storage.describe(call)).then(
        (heard) => (heard.ok ? heard.answer.roomBytes : null) ?? Infinity,
      );
    this.#rooms.set(id, room);
    return room;
  }

  /** One request at a time still goes out, so that the server counts again once it is back. */
  async #probe(id: string, request: (call: Call) => Promise<unknown>): Promise<void> {
    if (this.#probed.has(id)) return;
    this.#probed.add(id);
    await this.#persist(id, request);
    this.#probed.delete(id);
  }

  async #persist<Answer>(
    id: string,
    request: (call: Call) => Promise<Answer>,
  ): Promise<ServerResult<Answer>> {
    const { clock, timeoutMs } = this.grid;
    const { signal } = this;
    const startedAt = clock.now();
    for (let tries = 1; ; tries++) {
      try {
        const answer = await withIdleTimeout({ clock, timeoutMs, signal }, request);
        this.#silences.delete(id);
        return { ok: true, answer };
      } catch (error) {
        const failure = {
          ok: false,
          message: messageOf(error).slice(0, MAX_MESSAGE_LENGTH),
        } as const;
        // A refusal is an answer, and may concern this file alone.
        if (error instanceof StorageError && error.fault !== 'transient') {
          this.#silences.delete(id);
          return failure;
        }
        if (tries === MAX_TRIES || clock.now() - startedAt >= timeoutMs) {
          this.#silences.set(id, { count: (this.#silences.get(id)?.count ?? 0) + 1, failure });
          return failure;
        }
        await sleep(clock, FIRST_BACK_OFF_MS * 2 ** (tries - 1), signal);
      }
    }
  }
}
