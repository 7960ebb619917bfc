import { sleep, type Clock } from '../clock.js';
import { messageOf } from '../errors.js';
import { Gate } from '../gate.js';
import type { PlacementRules } from '../placement/layout.js';
import { withDeadline } from '../storage/deadline.js';
import type { GridServer } from '../storage/grid-server.js';
import { StorageError } from '../storage/storage-error.js';
import type { Call } from '../storage/storage-server.js';

const MOST_TRIES = 3;
const FIRST_BACK_OFF_MS = 200;
/** After so many requests running go unanswered, files stop waiting for the server. */
const SILENCES_TOLERATED = 3;
const SHARES_READ_AT_A_TIME = 10;
const LONGEST_MESSAGE = 300;

/** The servers, and what files on them should live up to. */
export interface InspectedGrid {
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly happy: number;
  readonly rules: PlacementRules;
  readonly servers: readonly GridServer[];
  /** The servers in one file's order. */
  order(storageIndex: Uint8Array): readonly GridServer[];
}

/** A server's answer, or what went wrong. */
export type Heard<Answer> =
  { readonly ok: true; readonly answer: Answer } | { readonly ok: false; readonly message: string };

interface Silence {
  readonly count: number;
  readonly failure: Heard<never>;
}

/** Asks servers about one file or many. A dead server costs a few time-outs, and not one a file. */
export class Inspector {
  readonly grid: InspectedGrid;
  /** Abort it when the work is over, too. Its reason is what the work rejects with. */
  readonly signal: AbortSignal;
  readonly readers = new Gate(SHARES_READ_AT_A_TIME);
  readonly #silences = new Map<string, Silence>();
  readonly #probed = new Set<string>();
  readonly #rooms = new Map<string, Promise<number>>();

  constructor(grid: InspectedGrid, signal: AbortSignal) {
    this.grid = grid;
    this.signal = signal;
  }

  /** The request must be harmless to repeat. It rejects only when the signal aborts. */
  async ask<Answer>(id: string, request: (call: Call) => Promise<Answer>): Promise<Heard<Answer>> {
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
  ): Promise<Heard<Answer>> {
    const { clock, timeoutMs } = this.grid;
    const { signal } = this;
    const startedAt = clock.now();
    for (let tries = 1; ; tries++) {
      try {
        const answer = await withDeadline({ clock, timeoutMs, signal }, request);
        this.#silences.delete(id);
        return { ok: true, answer };
      } catch (error) {
        const failure = { ok: false, message: messageOf(error).slice(0, LONGEST_MESSAGE) } as const;
        // A refusal is an answer, and may concern this file alone.
        if (error instanceof StorageError && error.fault !== 'transient') {
          this.#silences.delete(id);
          return failure;
        }
        if (tries === MOST_TRIES || clock.now() - startedAt >= timeoutMs) {
          this.#silences.set(id, { count: (this.#silences.get(id)?.count ?? 0) + 1, failure });
          return failure;
        }
        await sleep(clock, FIRST_BACK_OFF_MS * 2 ** (tries - 1), signal);
      }
    }
  }
}
