import { AsyncLocalStorage } from 'node:async_hooks';

/** One for all Waybills, because on Node 20 each that is enabled adds to the cost of every promise. */
const storage = new AsyncLocalStorage<ReadonlyMap<object, unknown>>();
let users = 0;

/** Traces asynchronous work to the run that it was begun in. */
export class RunContext<Run> {
  #isInUse = false;

  get current(): Run | undefined {
    return this.#isInUse ? (storage.getStore()?.get(this) as Run | undefined) : undefined;
  }

  enter<T>(run: Run, work: () => T): T {
    if (!this.#isInUse) users++;
    this.#isInUse = true;
    return storage.run(new Map(storage.getStore()).set(this, run), work);
  }

  /** Stops tracing until the next `enter`. */
  release(): void {
    if (!this.#isInUse) return;
    this.#isInUse = false;
    users--;
    if (users === 0) storage.disable();
  }
}
