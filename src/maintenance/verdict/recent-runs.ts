import type { Journal } from '../../journal/journal.js';
import type { StoredRun } from '../../journal/runs/run-record.js';

/** What older runs found of a file is in its layout. Of a server, only the latest news counts. */
const RECENT_RUNS = 200;

/** Newest first. */
export function recentRuns(journal: Journal): Promise<StoredRun[]> {
  return journal.listRuns({ order: 'newest', limit: RECENT_RUNS });
}
