import { CancelScope, onAbort } from '../../base/cancel-scope.js';
import type { Clock } from '../../base/clock.js';
import { RunningTime } from '../../base/running-time.js';
import { hasCode, WaybillError } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import type { VerifyCap } from '../../format/cap.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import { requestOnce, withRetries } from '../../storage/retry.js';
import type { Call } from '../../storage/storage-server.js';
import { TimeSlicer } from '../../workers/time-slicer.js';

/** The shared state of one download. Closing it stops its requests, timers and computation. */
export class ReadSession implements RequestLimits {
  readonly cap: VerifyCap;
  readonly storageIndex: string;
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly slicer: TimeSlicer;
  readonly signal: AbortSignal;
  readonly #scope: CancelScope;
  readonly #callerSignal: AbortSignal | undefined;

  constructor(cap: VerifyCap, { clock, timeoutMs, signal }: RequestLimits) {
    this.cap = cap;
    this.storageIndex = toBase32(cap.storageIndex);
    this.clock = clock;
    this.timeoutMs = timeoutMs;
    this.slicer = new TimeSlicer(clock);
    this.#callerSignal = signal;
    this.#scope = new CancelScope(signal);
    this.signal = this.#scope.signal;
    onAbort(this.signal, () => this.slicer.close());
  }

  /** The time used to measure servers. It leaves out periods in which the process was suspended. */
  now(): number {
    return RunningTime.of(this.clock).now();
  }

  close(): void {
    this.#scope.cancel();
  }

  /** Throws `ABORTED` or `CLOSED` if the session has stopped. That replaces any other error. */
  throwIfStopped(): void {
    if (this.signal.aborted) throw this.stoppedError();
  }

  stoppedError(): WaybillError {
    const cause: unknown = this.#callerSignal?.reason;
    return this.#callerSignal?.aborted
      ? new WaybillError('ABORTED', `Reading ${this.storageIndex} was aborted.`, { cause })
      : new WaybillError('CLOSED', `Reading ${this.storageIndex} was stopped by closing it.`);
  }

  /**
   * Sends a request under its time-out. It retries only when this machine is at a resource limit. A
   * `StorageError` is left to the caller, which may have another server to ask.
   */
  async request<Answer>(
    send: (call: Call) => Promise<Answer>,
    signal: AbortSignal,
    onProgress?: () => void,
  ): Promise<Answer> {
    const limits = { clock: this.clock, timeoutMs: this.timeoutMs, signal };
    const sendWatched = (call: Call): Promise<Answer> =>
      send({
        signal: call.signal,
        onProgress() {
          call.onProgress?.();
          onProgress?.();
        },
      });
    const isLocal = (error: unknown): boolean => hasCode(error, 'RESOURCE_LIMIT');
    try {
      return await withRetries(limits, () => requestOnce(limits, sendWatched), isLocal);
    } catch (error) {
      throw signal.aborted ? this.stoppedError() : error;
    }
  }
}
