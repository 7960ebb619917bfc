import { invariant } from '../errors.js';
import { serveCalls } from './serve-calls.js';
import type { Work } from './time-slicer.js';

/**
 * Jobs by name. Input and result are cloned between threads, and a view is cloned with the whole
 * of its buffer: pass bulk data as views of a SharedArrayBuffer.
 */
export type JobTable = Readonly<Record<string, (input: never) => Work<unknown>>>;

/** Runs a `WorkerPool`'s jobs, one at a time. It is all that the pool's entry file has to call. */
export function serveJobs(jobs: JobTable): void {
  serveCalls((name, input) => {
    const work = startJob(jobs, name, input);
    let step = work.next();
    while (!step.done) step = work.next();
    return step.value;
  });
}

export function startJob(jobs: JobTable, name: string, input: unknown): Work<unknown> {
  const job = jobs[name];
  invariant(job, `a job called ${name}`);
  // WorkerPool.run has matched the input's type to the name.
  return job(input as never);
}
