import type { Journal, UploadRecord } from '../../journal/journal.js';
import { INITIAL_SNAPSHOT, step } from '../../machine/fold.js';
import { readEventPages } from '../recording.js';
import { explain, verdictOf, type Explanation } from './explanation.js';
import { FailureContextTracker } from './failure-context.js';

/**
 * Explains an upload in the journal. `total` is the file's number of shares, if it is stored. The
 * events are read only if the servers were the cause.
 */
export async function explainRecord(
  journal: Journal,
  record: UploadRecord,
  total: number | undefined,
  signal: AbortSignal,
): Promise<Explanation> {
  const overview = { ...record, total };
  const blamesServers = verdictOf(overview) === 'degraded' || record.summary.error?.reason;
  if (record.pruned || !blamesServers) return explain(overview);

  const failureContext = new FailureContextTracker();
  let upload = INITIAL_SNAPSHOT;
  for await (const page of readEventPages(journal, record, 0, signal)) {
    for (const { event } of page) {
      upload = step(upload, event);
      failureContext.observe(upload.context);
    }
  }
  return explain(overview, failureContext.context);
}
