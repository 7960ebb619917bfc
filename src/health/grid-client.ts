import type { Clock } from '../base/clock.js';
import { ignoreError } from '../base/ignore-error.js';
import { Semaphore } from '../base/semaphore.js';
import type { DamageRecords } from '../journal/damage-records.js';
import type { PlacementRules } from '../placement/layout.js';
import type { GridServer } from '../storage/grid-server.js';
import { TimeoutError } from '../storage/idle-timeout.js';
import { requestOnce, withRetries } from '../storage/retry.js';
import { StorageError } from '../storage/storage-error.js';
import type { Call } from '../storage/storage-server.js';
import type { BulkListings } from './bulk-listings.js';

/** After this many consecutive requests go unanswered, files stop waiting for the server. */
const MAX_UNANSWERED = 3;
const SHARE_READ_CONCURRENCY = 10;
const MAX_MESSAGE_LENGTH = 300;

/** The servers, and the standard that files on them should meet. */
export interface HealthGrid {
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly happy: number;
  readonly rules: PlacementRules;
  /** That of new uploads. It predicts the length of most files' shares. */
  readonly segmentSize: number;
  readonly servers: readonly GridServer[];
  /** The servers in one file's order. */
  order(storageIndex: Uint8Array): readonly GridServer[];
  /** Resolves to undefined if there is no usable journal. */
  tryDamageRecords<T>(use: (records: DamageRecords) => Promise<T>): Promise<T | undefined>;
}

/** A server's answer, or what went wrong. */
export type ServerResult<Answer> =
  | { readonly ok: true; readonly answer: Answer }
  | {
      readonly ok: false;
      readonly message: string;
      /** The server answered, and would answer the same again. */
      readonly isRefusal?: boolean;
    };

type Send<Answer> = (call: Call) => Promise<Answer>;

/**
 * Asks servers about one file or many. It has a circuit breaker for each server, so that a dead
 * one costs a few time-outs in all, and not one for each file.
 */
export class GridClient {
  readonly grid: HealthGrid;
  /** Abort it when the work is over, too. Its reason is what the work rejects with. */
  readonly signal: AbortSignal;
  readonly readers = new Semaphore(SHARE_READ_CONCURRENCY);
  /** Set by `useBulkListings`. */
  bulk: BulkListings | undefined;
  readonly #unanswered = new Map<string, { count: number; failure: ServerResult<never> }>();
  readonly #away = new Map<string, ServerResult<never>>();
  readonly #probing = new Set<string>();
  readonly #freeBytes = new Map<string, Promise<number>>();

  constructor(grid: HealthGrid, signal: AbortSignal) {
    this.grid = grid;
    this.signal = signal;
  }

  /** The request must be harmless to repeat. It rejects only when aborted, or at a local limit. */
  async ask<Answer>(id: string, send: Send<Answer>): Promise<ServerResult<Answer>> {
    this.signal.throwIfAborted();
    const away = this.#away.get(id);
    if (away) return away;
    const unanswered = this.#unanswered.get(id);
    if (!unanswered || unanswered.count < MAX_UNANSWERED) return this.#request(id, send);
    void this.#probe(id, send);
    return unanswered.failure;
  }

  /** From now on, every request to this server fails at once with this message. */
  takeAsAway(id: string, message: string): void {
    this.#away.set(id, { ok: false, message });
  }

  /** The largest share that a server would take. It is asked once, and no answer means no limit. */
  freeBytesOn({ id, storage }: GridServer): Promise<number> {
    const freeBytes =
      this.#freeBytes.get(id) ??
      this.ask(id, (call) => storage.describe(call)).then(
        (result) => (result.ok ? result.answer.roomBytes : null) ?? Infinity,
      );
    this.#freeBytes.set(id, freeBytes);
    return freeBytes;
  }

  /** One request at a time still goes out, so that the server counts again once it is back. */
  async #probe(id: string, send: Send<unknown>): Promise<void> {
    if (this.#probing.has(id)) return;
    this.#probing.add(id);
    await this.#request(id, send).catch(ignoreError);
    this.#probing.delete(id);
  }

  async #request<Answer>(id: string, send: Send<Answer>): Promise<ServerResult<Answer>> {
    const { clock, timeoutMs } = this.grid;
    const limits = { clock, timeoutMs, signal: this.signal };
    const attempt = async (): Promise<ServerResult<Answer>> => {
      try {
        const answer = await requestOnce(limits, send);
        this.#unanswered.delete(id);
        return { ok: true, answer };
      } catch (error) {
        // The other servers' answers are waiting, so a time-out is not tried again.
        if (error instanceof TimeoutError) return this.#failed(id, error);
        throw error;
      }
    };
    try {
      return await withRetries(limits, attempt);
    } catch (error) {
      if (error instanceof StorageError) return this.#failed(id, error);
      throw error;
    }
  }

  #failed(id: string, { fault, message }: StorageError): ServerResult<never> {
    const isRefusal = fault !== 'transient';
    const failure = {
      ok: false,
      message: message.slice(0, MAX_MESSAGE_LENGTH),
      isRefusal,
    } as const;
    const count = (this.#unanswered.get(id)?.count ?? 0) + 1;
    this.bulk?.drop(id);
    // A refusal is an answer, and may concern this file alone.
    if (fault === 'transient') this.#unanswered.set(id, { count, failure });
    else this.#unanswered.delete(id);
    return failure;
  }
}
