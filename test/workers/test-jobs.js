import { isMainThread, threadId } from 'node:worker_threads';
import { WaybillError } from '../../dist/src/errors.js';
import { serveJobs } from '../../dist/src/workers/serve-jobs.js';

export const jobs = {
  *where() {
    yield 1;
    return threadId;
  },
  *refuse() {
    yield 1;
    throw new WaybillError('CORRUPT_SHARE', 'Refused.');
  },
  *exhaust() {
    yield 1;
    throw Object.assign(new Error('Too many open files.'), { code: 'EMFILE' });
  },
  *crash() {
    yield 1;
    process.exit(7);
  },
  *spin() {
    for (;;) yield 2 ** 20;
  },
};

if (!isMainThread) serveJobs(jobs);
