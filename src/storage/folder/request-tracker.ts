import { sleep, systemClock } from '../../base/clock.js';
import { abandoned } from '../request-errors.js';
import { StorageError } from '../storage-error.js';

/** With this many abandoned requests still stuck in it, a folder is given no more. */
const MAX_STUCK = 256;
/** A system call cannot be cancelled, so `close` waits no longer than this for a hung mount. */
const CLOSE_PATIENCE_MS = 2000;

/** One request, as the code that carries it out sees it. */
export class Errand {
  #reason: StorageError | undefined;
  #interrupt: ((reason: StorageError) => void) | undefined;

  constructor(readonly fail: (error: unknown) => void) {}

  get abandoned(): boolean {
    return this.#reason !== undefined;
  }

  abandon(reason: StorageError): void {
    this.#reason ??= reason;
    this.#interrupt?.(reason);
    this.fail(reason);
  }

  /** Throws if nobody wants the answer any more. */
  check(): void {
    if (this.#reason) throw this.#reason;
  }

  /** Waits for something that may never come, and needs no tidying if it is left. One at a time. */
  wait<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      if (this.#reason) reject(this.#reason);
      promise.then(resolve, reject);
    });
  }
}

/** A folder's unfinished requests. A caller can leave at once, while its request winds down. */
export class Errands {
  readonly #running = new Map<Errand, Promise<void>>();
  #closed = false;

  constructor(private readonly root: string) {}

  /** The work must be an async function, so that it never ends before it is on the list. */
  run<T>(signal: AbortSignal, work: (errand: Errand) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (signal.aborted) throw abandoned(signal);
      this.#admit();
      const errand = new Errand(reject);
      const abandon = (): void => errand.abandon(abandoned(signal));
      const carryOut = async (): Promise<void> => {
        try {
          resolve(await work(errand));
        } catch (error) {
          errand.fail(error);
        }
        signal.removeEventListener('abort', abandon);
        this.#running.delete(errand);
      };
      signal.addEventListener('abort', abandon);
      this.#running.set(errand, carryOut());
    });
  }

  /** Abandons every request, and waits until they have closed their files. */
  async close(): Promise<void> {
    this.#closed = true;
    if (this.#running.size === 0) return;
    for (const errand of this.#running.keys()) errand.abandon(this.#wasClosed());
    const ended = new AbortController();
    void Promise.all(this.#running.values()).then(() => ended.abort());
    await sleep(systemClock, CLOSE_PATIENCE_MS, ended.signal);
  }

  #admit(): void {
    if (this.#closed) throw this.#wasClosed();
    if (this.#running.size < MAX_STUCK) return;
    let stuck = 0;
    for (const errand of this.#running.keys()) if (errand.abandoned) stuck++;
    if (stuck >= MAX_STUCK) {
      throw new StorageError('transient', `The folder ${this.root} has hung. Check its mount.`);
    }
  }

  #wasClosed(): StorageError {
    return new StorageError('transient', `The folder ${this.root} was closed. Open it again.`);
  }
}
