import { availableParallelism } from 'node:os';
import type { Clock } from '../base/clock.js';
import { hasEntry, JobThread, type PendingJob } from './job-thread.js';
import { type JobTable, startJob } from './serve-jobs.js';
import { cutShortError, TimeSlicer, type Work } from './time-slicer.js';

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

/** Each costs about 10 MiB, and the main thread cannot feed more. It is left a core of its own. */
const MAX_THREADS = 2;

/**
 * Runs jobs on worker threads, which start when they are first needed. Where there can be none,
 * as in a bundle, it runs the same jobs on this thread in slices. Callers bound the jobs in flight.
 */
export class WorkerPool<Jobs extends JobTable> {
  /** For work that has to stay on this thread. */
  readonly slicer: TimeSlicer;
  readonly #options: WorkerPoolOptions<Jobs>;
  readonly #threads = new Set<JobThread>();
  #mostThreads: number | undefined;
  #closed = false;

  constructor(options: WorkerPoolOptions<Jobs>) {
    this.#options = options;
    this.slicer = new TimeSlicer(options.clock);
  }

  /** Whether jobs go to other threads, so that what they write to must be shared memory. */
  get threaded(): boolean {
    return this.#threadLimit() > 0;
  }

  /** Runs a job. `inThread` is for those too small to be worth a thread's start or a message. */
  run<Name extends keyof Jobs & string>(
    name: Name,
    input: Parameters<Jobs[Name]>[0],
    options?: { readonly inThread?: boolean },
  ): Promise<ResultOf<Jobs[Name]>>;
  run(name: string, input: unknown, { inThread = false } = {}): Promise<unknown> {
    if (this.#closed) return Promise.reject(cutShortError());
    return new Promise((resolve, reject) => {
      const job = { request: { name, input }, resolve, reject };
      const thread = inThread ? undefined : this.#leastBusy();
      if (thread) thread.submit(job);
      else this.#runHere(job);
    });
  }

  /** Starts threads ahead of so many jobs that are sure to come. */
  warmUp(jobs: number): void {
    while (!this.#closed && this.#threads.size < Math.min(jobs, this.#threadLimit())) {
      this.#startThread();
    }
  }

  /** Ends the threads, and fails unfinished jobs with `CLOSED`. */
  async close(): Promise<void> {
    this.#closed = true;
    this.slicer.close();
    await Promise.all([...this.#threads].map((thread) => thread.stop()));
  }

  #runHere({ request, resolve, reject }: PendingJob): void {
    this.slicer.run(startJob(this.#options.jobs, request)).then(resolve, reject);
  }

  #leastBusy(): JobThread | undefined {
    const [best] = [...this.#threads].sort((a, b) => a.load - b.load);
    if (best?.load === 0 || this.#threads.size >= this.#threadLimit()) return best;
    return this.#startThread() ?? best;
  }

  #startThread(): JobThread | undefined {
    try {
      const thread: JobThread = new JobThread(this.#options.entry(), {
        onExit: () => this.#threads.delete(thread),
        onStartFailed: (jobs) => {
          this.#mostThreads = 0;
          for (const job of jobs) this.#runHere(job);
        },
      });
      this.#threads.add(thread);
      return thread;
    } catch {
      // Threads are forbidden or have run out. The jobs can do without.
      this.#mostThreads = 0;
      return undefined;
    }
  }

  #threadLimit(): number {
    this.#mostThreads ??=
      this.#options.threads !== false && hasEntry(this.#options.entry)
        ? Math.min(MAX_THREADS, Math.max(1, availableParallelism() - 1))
        : 0;
    return this.#mostThreads;
  }
}
