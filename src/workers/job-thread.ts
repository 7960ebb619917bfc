import { existsSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { messageOf, WaybillError } from '../errors.js';
import type { JobReply, JobRequest } from './serve-jobs.js';
import { cutShortError } from './time-slicer.js';

export interface PendingJob {
  readonly request: JobRequest;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

interface ThreadEvents {
  /** It never came up, so these jobs are untouched and can run elsewhere. */
  readonly onStartFailed: (jobs: readonly PendingJob[]) => void;
  readonly onExit: () => void;
}

/** One worker thread, which keeps the process alive only while it has jobs. */
export class JobThread {
  readonly #worker: Worker;
  readonly #pending: PendingJob[] = [];
  #ready = false;
  #stopping = false;
  #crash: unknown;

  constructor(entry: URL, events: ThreadEvents) {
    this.#worker = new Worker(entry, {
      // The host's flags and NODE_OPTIONS are about its own entry point, and can break this one.
      execArgv: [],
      env: {},
      // Bulk data lives outside the heap. Small limits make V8 collect early.
      resourceLimits: { maxYoungGenerationSizeMb: 2, maxOldGenerationSizeMb: 64 },
    });
    this.#worker.on('message', (reply: JobReply) => this.#receive(reply));
    this.#worker.on('error', (error) => (this.#crash = error));
    // Jobs fail only on exit: until then the thread could still write to their shared memory.
    this.#worker.on('exit', (exitCode) => {
      events.onExit();
      const jobs = this.#pending.splice(0);
      if (!this.#ready && !this.#stopping) events.onStartFailed(jobs);
      else for (const job of jobs) job.reject(this.#exitError(exitCode));
    });
    this.#worker.unref();
  }

  get isReady(): boolean {
    return this.#ready;
  }

  get load(): number {
    return this.#pending.length;
  }

  submit(job: PendingJob): void {
    this.#worker.postMessage(job.request);
    if (this.#pending.push(job) === 1) this.#worker.ref();
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    await this.#worker.terminate();
  }

  #receive(reply: JobReply): void {
    if (reply.kind === 'ready') {
      this.#ready = true;
      return;
    }
    const job = this.#pending.shift();
    if (this.#pending.length === 0 && !this.#stopping) this.#worker.unref();
    if (reply.kind === 'done') job?.resolve(reply.result);
    else job?.reject(new WaybillError(reply.code, reply.message));
  }

  #exitError(exitCode: number): WaybillError {
    if (this.#stopping) return cutShortError();
    const cause = this.#crash;
    const reason = cause === undefined ? `exit code ${exitCode}` : messageOf(cause);
    return new WaybillError('INTERNAL', `A worker thread stopped (${reason}). Try again.`, {
      cause,
    });
  }
}

/** Whether a worker's file is there. A bundle may lack it, or any URL to look for it from. */
export function hasEntry(entry: () => URL): boolean {
  try {
    return existsSync(entry());
  } catch {
    return false;
  }
}
