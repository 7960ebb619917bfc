import { serveJobs } from '../../workers/serve-jobs.js';
import type { Work } from '../../workers/time-slicer.js';
import { type ChoreBatch, doBatch } from './chore-batch.js';

serveJobs({
  *doBatch(batch: ChoreBatch): Work<unknown> {
    yield 0;
    return doBatch(batch);
  },
});
