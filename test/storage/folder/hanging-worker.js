// Stands in for the folders' worker. A batch blocks its thread until its gate is opened.
import { threadId } from 'node:worker_threads';
import { serveJobs } from '../../../dist/src/workers/serve-jobs.js';

serveJobs({
  *doBatch({ gate, crashes }) {
    yield 0;
    if (crashes) process.exit(1);
    if (gate) Atomics.wait(gate, 0, 0);
    return [{ result: threadId }];
  },
});
