import type { AuditEntry } from './audit-entry.js';
import type { AuditScope, RunJournal, RunQuery } from './run-journal.js';
import type { StoredRun } from './run-record.js';

const PAGE_RUNS = 100;
const PAGE_ENTRIES = 2000;

/** The journal's runs, read a page at a time. */
export async function* readRuns(
  journal: RunJournal,
  query: Omit<RunQuery, 'limit'>,
): AsyncGenerator<StoredRun, void> {
  let { after } = query;
  do {
    const page = await journal.listRuns({ ...query, after, limit: PAGE_RUNS });
    yield* page;
    after = page[PAGE_RUNS - 1]?.number;
  } while (after !== undefined);
}

/** Pages of the audit, oldest first. */
export async function* readAuditPages(
  journal: RunJournal,
  scope: AuditScope,
): AsyncGenerator<AuditEntry[], void> {
  for (let after: number | undefined = 0; after !== undefined;) {
    const page = await journal.readAudit({ ...scope, after, limit: PAGE_ENTRIES });
    yield page.map(({ entry }) => entry);
    after = page[PAGE_ENTRIES - 1]?.number;
  }
}
