import { parentPort } from 'node:worker_threads';
import { type ErrorCode, invariant, messageOf, WaybillError } from '../errors.js';
import type { Work } from './time-slicer.js';

/**
 * Jobs by name. Input and result are cloned between threads, and a view is cloned with the whole
 * of its buffer: pass bulk data as views of a SharedArrayBuffer.
 */
export type JobTable = Readonly<Record<string, (input: never) => Work<unknown>>>;

export interface JobRequest {
  readonly name: string;
  readonly input: unknown;
}

/** A worker says `ready` once, then answers each request in order. */
export type JobReply =
  | { readonly kind: 'ready' }
  | { readonly kind: 'done'; readonly result: unknown }
  | { readonly kind: 'failed'; readonly code: ErrorCode; readonly message: string };

/** The whole of a worker's entry file is a call to this. */
export function serveJobs(jobs: JobTable): void {
  const port = parentPort;
  invariant(port, 'to be in a worker thread');
  port.on('message', (request: JobRequest) => port.postMessage(answer(jobs, request)));
  port.postMessage({ kind: 'ready' } satisfies JobReply);
}

export function startJob(jobs: JobTable, { name, input }: JobRequest): Work<unknown> {
  const job = jobs[name];
  invariant(job, `a job called ${name}`);
  // WorkerPool.run has matched the input's type to the name.
  return job(input as never);
}

function answer(jobs: JobTable, request: JobRequest): JobReply {
  try {
    const work = startJob(jobs, request);
    let step = work.next();
    while (!step.done) step = work.next();
    return { kind: 'done', result: step.value };
  } catch (error) {
    const code = error instanceof WaybillError ? error.code : 'INTERNAL';
    return { kind: 'failed', code, message: messageOf(error) };
  }
}
