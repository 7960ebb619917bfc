import type { Clock } from '../../base/clock.js';
import { messageOf, WaybillError } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import type { VerifyCap } from '../../format/cap.js';
import { TimeoutError, withIdleTimeout } from '../../storage/idle-timeout.js';
import { StorageError } from '../../storage/storage-error.js';
import type { Call } from '../../storage/storage-server.js';
import { TimeSlicer } from '../../workers/time-slicer.js';
import { Scope } from './scope.js';

/** What every way of reading from servers is given. */
export interface ReadOptions {
  readonly clock: Clock;
  /** How long a request may go without progress. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
}

/** A request that went without progress for too long. */
class StalledError extends StorageError {}

const FIRST_BACKOFF_MS = 200;

/** One reading of one file: its requests, its share of the thread, and the end of both. */
export class ReadSession {
  readonly cap: VerifyCap;
  readonly storageIndex: string;
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly slicer: TimeSlicer;
  readonly signal: AbortSignal;
  readonly #scope: Scope;
  readonly #callerSignal: AbortSignal | undefined;

  constructor(cap: VerifyCap, { clock, timeoutMs, signal }: ReadOptions) {
    this.cap = cap;
    this.storageIndex = toBase32(cap.storageIndex);
    this.clock = clock;
    this.timeoutMs = timeoutMs;
    this.slicer = new TimeSlicer(clock);
    this.#callerSignal = signal;
    // Node warns of a leak when many downloads listen to one signal, but not when they derive one.
    this.#scope = new Scope(signal && AbortSignal.any([signal]));
    this.signal = this.#scope.signal;
    this.signal.addEventListener('abort', () => this.slicer.close());
  }

  /** Stops every request and timer. */
  close(): void {
    this.#scope.stop();
  }

  /** Once the session is over, this error explains whatever else went wrong. */
  throwIfOver(): void {
    if (this.signal.aborted) throw this.stopped();
  }

  stopped(): WaybillError {
    const cause: unknown = this.#callerSignal?.reason;
    return this.#callerSignal?.aborted
      ? new WaybillError('ABORTED', `Reading ${this.storageIndex} was aborted.`, { cause })
      : new WaybillError('CLOSED', `Reading ${this.storageIndex} was stopped by closing it.`);
  }

  /**
   * Sends a request, and gives up on it when it stalls or the signal aborts, whether or not the
   * back end lets go. Whatever the back end throws comes out as a `StorageError`.
   */
  async request<Answer>(
    send: (call: Call) => Promise<Answer>,
    signal: AbortSignal,
    onProgress?: () => void,
  ): Promise<Answer> {
    const { clock, timeoutMs } = this;
    try {
      return await withIdleTimeout({ clock, timeoutMs, signal }, (call) => {
        const progressed = (): void => {
          call.onProgress?.();
          onProgress?.();
        };
        return send({ signal: call.signal, onProgress: progressed });
      });
    } catch (error) {
      if (signal.aborted) throw this.stopped();
      if (error instanceof TimeoutError) throw new StalledError('transient', messageOf(error));
      if (error instanceof StorageError) throw error;
      throw new StorageError('permanent', messageOf(error), { cause: error });
    }
  }

  /**
   * How long to wait before trying again after the nth failure, or undefined if that is no use. A
   * stall has had a long wait already, so it is given one more try only.
   */
  backoffMs(error: unknown, failures: number, mostTries: number): number | undefined {
    if (!(error instanceof StorageError) || error.fault !== 'transient') return undefined;
    if (failures >= (error instanceof StalledError ? 2 : mostTries)) return undefined;
    const longestMs = Math.min(FIRST_BACKOFF_MS * 2 ** (failures - 1), this.timeoutMs);
    return longestMs * (1 - this.clock.random() / 4);
  }
}
