import { availableParallelism } from 'node:os';
import type { Clock } from '../base/clock.js';
import { messageOf, WaybillError } from '../errors.js';
import { type JobTable, startJob } from './serve-jobs.js';
import { interruptedError, TimeSlicer, type Work } from './time-slicer.js';
import { findWorkerEntry, WorkerThread } from './worker-thread.js';

export interface WorkerPoolOptions<Jobs extends JobTable> {
  readonly jobs: Jobs;
  /**
   * Finds the file that calls `serveJobs(jobs)`: `() => new URL('./x.js', import.meta.url)`. It
   * is a function because that expression throws in some bundles.
   */
  readonly entry: () => URL;
  readonly clock: Clock;
  /** False runs every job on this thread, with no timer or I/O but the clock's. */
  readonly threads?: boolean | undefined;
}

type ResultOf<Job extends JobTable[string]> =
  ReturnType<Job> extends Work<infer Result> ? Result : never;

/** A thread costs about 10 MiB, and the main thread cannot keep more than two busy. */
const MAX_THREADS = 2;
/** Bulk data lives outside the heap. Small limits make V8 collect early. */
const HEAP_LIMITS = { maxYoungGenerationSizeMb: 2, maxOldGenerationSizeMb: 64 };

/**
 * Runs jobs on worker threads, which start when they are first needed. If no thread can start,
 * as in a bundle, it runs the jobs on this thread in slices. Callers must limit the jobs in flight.
 */
export class WorkerPool<Jobs extends JobTable> {
  /** Runs work that has to stay on this thread. */
  readonly slicer: TimeSlicer;
  readonly #options: WorkerPoolOptions<Jobs>;
  readonly #threads = new Set<WorkerThread>();
  #maxThreads: number | undefined;
  #closed = false;

  constructor(options: WorkerPoolOptions<Jobs>) {
    this.#options = options;
    this.slicer = new TimeSlicer(options.clock);
  }

  /** Whether jobs go to other threads, so that what they write to must be shared memory. */
  get threaded(): boolean {
    return this.#threadLimit() > 0;
  }

  /** Runs a job. `inThread` keeps it on this thread, for a job that is too small to send. */
  run<Name extends keyof Jobs & string>(
    name: Name,
    input: Parameters<Jobs[Name]>[0],
    options?: { readonly inThread?: boolean },
  ): Promise<ResultOf<Jobs[Name]>>;
  async run(name: string, input: unknown, { inThread = false } = {}): Promise<unknown> {
    if (this.#closed) throw interruptedError();
    const thread = inThread ? undefined : this.#leastBusy();
    try {
      if (thread) return await thread.call(name, input);
    } catch (error) {
      // If the thread never started, the job is untouched and can run here instead.
      if (thread?.hasStarted) throw error;
    }
    return this.slicer.run(startJob(this.#options.jobs, name, input));
  }

  /** Starts threads in advance, one for each expected job up to the limit. */
  warmUp(jobs: number): void {
    while (!this.#closed && this.#threads.size < Math.min(jobs, this.#threadLimit())) {
      this.#startThread();
    }
  }

  /** Ends the threads, and fails unfinished jobs with `CLOSED`. */
  async close(): Promise<void> {
    this.#closed = true;
    this.slicer.close();
    await Promise.all([...this.#threads].map((thread) => thread.close()));
  }

  #leastBusy(): WorkerThread | undefined {
    const [best] = [...this.#threads].sort((a, b) => a.pendingCalls - b.pendingCalls);
    if (best?.pendingCalls === 0 || this.#threads.size >= this.#threadLimit()) return best;
    return this.#startThread() ?? best;
  }

  #startThread(): WorkerThread | undefined {
    try {
      const entry = this.#options.entry();
      const options = { entry, resourceLimits: HEAP_LIMITS, batchCalls: false, crashError };
      const thread = new WorkerThread(options);
      this.#threads.add(thread);
      void thread.exited.then(() => {
        this.#threads.delete(thread);
        if (!thread.hasStarted) this.#maxThreads = 0;
      });
      return thread;
    } catch {
      // Threads are forbidden or have run out, so all further jobs run on this thread.
      this.#maxThreads = 0;
      return undefined;
    }
  }

  /** One core is left to the main thread, unless there is only one. */
  #threadLimit(): number {
    this.#maxThreads ??=
      this.#options.threads !== false && findWorkerEntry(this.#options.entry)
        ? Math.min(MAX_THREADS, Math.max(1, availableParallelism() - 1))
        : 0;
    return this.#maxThreads;
  }
}

function crashError(cause: unknown): WaybillError {
  const message = `A worker thread failed: ${messageOf(cause)}. Try again.`;
  return new WaybillError('INTERNAL', message, { cause });
}
