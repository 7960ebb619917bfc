import { CancelScope, unlessAborted } from '../../base/cancel-scope.js';
import { sleep, type Clock } from '../../base/clock.js';
import { abandoned } from '../request-errors.js';
import { StorageError } from '../storage-error.js';
import type { Call } from '../storage-server.js';
import type { FolderIo } from './folder-io.js';

/** A folder takes no more requests while this many abandoned ones are still stuck in it. */
const MAX_STUCK_REQUESTS = 256;
/** A system call cannot be cancelled, so `close` waits no longer than this for a hung mount. */
const CLOSE_TIMEOUT_MS = 2000;

/** Runs a folder's requests. If a caller aborts, its call fails at once and the work ends later. */
export class FolderRequests {
  readonly #io: FolderIo;
  readonly #clock: Clock;
  readonly #scope = new CancelScope();
  #stuck = 0;

  constructor(io: FolderIo, clock: Clock) {
    this.#io = io;
    this.#clock = clock;
  }

  /** The work should call `throwIfStopped` between its steps. */
  async run<T>(call: Call, work: (throwIfStopped: () => void) => Promise<T>): Promise<T> {
    const { signal } = call;
    this.#throwIfStopped(signal);
    if (this.#stuck >= MAX_STUCK_REQUESTS) {
      throw new StorageError('transient', `The folder ${this.#io.root} has hung. Check its mount.`);
    }
    const unwatch = this.#io.watch?.(call);
    const task = this.#scope.track(work(() => this.#throwIfStopped(signal)));
    try {
      return await this.#scope.race(unlessAborted(task, signal));
    } catch (error) {
      if (signal.aborted) {
        this.#stuck++;
        void Promise.allSettled([task]).then(() => this.#stuck--);
      }
      this.#throwIfStopped(signal);
      throw error;
    } finally {
      unwatch?.();
    }
  }

  /** Like `run`, for work that must be woken when it is stopped. A signal costs more to make. */
  runWithSignal<T>(call: Call, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.run(call, () => {
      const request = new CancelScope(this.#scope.signal, call.signal);
      return work(request.signal).finally(() => request.detach());
    });
  }

  /** Abandons every request, and waits until they have closed their files. */
  async close(): Promise<void> {
    this.#scope.cancel();
    const waiting = new CancelScope();
    void this.#scope.join().then(() => waiting.cancel());
    await sleep(this.#clock, CLOSE_TIMEOUT_MS, waiting.signal);
  }

  #throwIfStopped(signal: AbortSignal): void {
    if (signal.aborted) throw abandoned(signal);
    if (this.#scope.signal.aborted) {
      throw new StorageError('transient', `The folder ${this.#io.root} was closed. Open it again.`);
    }
  }
}
