import { hasEntry, JobThread } from '../../workers/job-thread.js';
import type { ChoreBatch, ChoreOutcome } from './chore-batch.js';

/** So many shares in so short a time repay the starting of threads. */
const BUSY_SHARES = 250;
const BUSY_MS = 2000;
/** They wait for disks, not for the processor. Each costs about 8 MiB. */
const THREADS = 4;
/** A thread that is this long over a batch may be stuck in a hung mount, so it is not counted. */
const STUCK_MS = 1000;
const MAX_THREADS = 16;
const IDLE_MS = 2000;

/** A folder with chores to give. It has one batch under way at most, and so one thread. */
export interface Customer {
  takeBatch(): ChoreBatch;
  finishBatch(outcomes: readonly ChoreOutcome[] | undefined): void;
}

/** Threads that do the chores of all the folders of a process, for as long as there are many. */
export class ChoreThreads {
  readonly #entry: () => URL;
  /** With the time at which each began the batch that it has, if any. */
  readonly #threads = new Map<JobThread, number | undefined>();
  readonly #waiting = new Set<Customer>();
  readonly #customers = new Set<Customer>();
  #demand = { sinceMs: -Infinity, shares: 0 };
  #isPossible: boolean | undefined;
  #isDispatchDue = false;
  #watch: NodeJS.Timeout | undefined;
  #usedAtMs = 0;

  constructor(entry: () => URL) {
    this.#entry = entry;
  }

  get areReady(): boolean {
    for (const { isReady } of this.#threads.keys()) if (isReady) return true;
    return false;
  }

  /** Counts a share that is stored without them, and starts them if there are many. */
  noteShare(customer: Customer): void {
    this.#customers.add(customer);
    const now = performance.now();
    if (now - this.#demand.sinceMs > BUSY_MS) this.#demand = { sinceMs: now, shares: 0 };
    if (++this.#demand.shares === BUSY_SHARES && this.#threads.size === 0) this.#start();
  }

  /** The chores of one turn of the event loop go together. */
  call(customer: Customer): void {
    this.#customers.add(customer);
    this.#waiting.add(customer);
    if (this.#isDispatchDue) return;
    this.#isDispatchDue = true;
    setImmediate(() => {
      this.#isDispatchDue = false;
      this.#dispatch();
    });
  }

  /** The last folder to leave ends the threads. */
  async leave(customer: Customer): Promise<void> {
    this.#waiting.delete(customer);
    if (this.#customers.delete(customer) && this.#customers.size === 0) await this.#stopAll();
  }

  #dispatch(): void {
    for (const customer of this.#waiting) {
      const thread = this.#freeThread();
      if (!thread && this.#threads.size > 0) return;
      this.#waiting.delete(customer);
      if (thread) this.#submit(thread, customer);
      else customer.finishBatch(undefined);
    }
  }

  #freeThread(): JobThread | undefined {
    const nowMs = performance.now();
    let working = 0;
    for (const [thread, sinceMs] of this.#threads) {
      if (sinceMs === undefined) return thread;
      if (nowMs - sinceMs < STUCK_MS) working++;
    }
    return working < THREADS && this.#threads.size < MAX_THREADS ? this.#start() : undefined;
  }

  #submit(thread: JobThread, customer: Customer): void {
    this.#usedAtMs = performance.now();
    this.#threads.set(thread, this.#usedAtMs);
    const finish = (outcomes: readonly ChoreOutcome[]): void => {
      if (this.#threads.has(thread)) this.#threads.set(thread, undefined);
      customer.finishBatch(outcomes);
      this.#dispatch();
    };
    thread.submit({
      request: { name: 'doBatch', input: customer.takeBatch() },
      resolve: (outcomes) => finish(outcomes as ChoreOutcome[]),
      reject: () => finish([]),
    });
  }

  #start(): JobThread | undefined {
    if (!(this.#isPossible ??= hasEntry(this.#entry))) return undefined;
    try {
      const thread: JobThread = new JobThread(this.#entry(), {
        onExit: () => this.#threads.delete(thread),
        onStartFailed: (jobs) => {
          this.#isPossible = false;
          for (const job of jobs) job.reject(undefined);
        },
      });
      this.#threads.set(thread, undefined);
      this.#usedAtMs = performance.now();
      this.#watch ??= setInterval(() => this.#look(), STUCK_MS / 2).unref();
      return thread;
    } catch {
      // Threads are forbidden or have run out. The chores can do without.
      this.#isPossible = false;
      return undefined;
    }
  }

  #look(): void {
    const isIdle = [...this.#threads.values()].every((sinceMs) => sinceMs === undefined);
    if (this.#waiting.size > 0) this.#dispatch();
    else if (isIdle && performance.now() - this.#usedAtMs > IDLE_MS) void this.#stopAll();
  }

  /** One that is stuck cannot be waited for. */
  async #stopAll(): Promise<void> {
    clearInterval(this.#watch);
    this.#watch = undefined;
    const threads = [...this.#threads];
    this.#threads.clear();
    await Promise.all(
      threads.map(async ([thread, sinceMs]) => {
        const stopping = thread.stop();
        if (sinceMs === undefined) await stopping;
      }),
    );
  }
}

export const choreThreads = new ChoreThreads(() => new URL('./folder-worker.js', import.meta.url));
