import type { Journal, UploadRecord } from '../../journal/journal.js';
import { INITIAL_SNAPSHOT, step } from '../../machine/fold.js';
import { readEventPages } from '../recording.js';
import { explain, verdictOf, type Explanation } from './explanation.js';
import { FailureContextTracker } from './failure-context.js';

const AGAIN = 'the backup or the put again.';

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

/** An upload into a vault is of use only with its name, which a resume cannot give it. */
export function explainForVault(explanation: Explanation, isUnnamed: boolean): Explanation {
  const { verdict, cause, remedy } = explanation;
  if (isUnnamed && (verdict === 'succeeded' || verdict === 'degraded')) {
    const unnamed =
      'The servers have it, but no name was committed for it, so it is not in the vault.';
    return {
      ...explanation,
      cause: [cause, unnamed].filter(Boolean).join(' '),
      remedy: `Run ${AGAIN}`,
    };
  }
  const forVault = remedy
    ?.replace(/Then (resume it|put the file again)\.$/, `Then run ${AGAIN}`)
    .replace(/^Resume it\.$/, `Run ${AGAIN}`);
  return { ...explanation, remedy: forVault ?? null };
}
