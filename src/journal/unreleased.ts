import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import type { UploadRecord } from './journal.js';
import type { JournalOwner } from './owner.js';
import { kysely, statement, type Bind } from './statement.js';
import { getUpload } from './upload-records.js';

/** SQLite uses the index `uploads_unreleased` only for this exact condition. */
export const HAS_UNRELEASED = sql<boolean>`finish_number is not null and instr(summary, '"unreleased":["') > 0`;

const selectUnreleased = statement(() =>
  kysely.selectFrom('uploads').select('id').where(HAS_UNRELEASED).orderBy('number'),
);

const selectUnfinishedContent = statement(() =>
  kysely
    .selectFrom('unfinished')
    .innerJoin('uploads', 'uploads.number', 'unfinished.upload')
    .select(
      sql<string | null>`coalesce(content_lock, summary ->> 'storageIndex')`.as('storageIndex'),
    ),
);

const updateSummary = statement((bind: Bind<{ id: string; summary: string }>) =>
  kysely
    .updateTable('uploads')
    .set({ summary: bind('summary') })
    .where('id', '=', bind('id')),
);

export function listUnreleased(db: Database, owner: JournalOwner): UploadRecord[] {
  const records = selectUnreleased.all(db, {}).map(({ id }) => getUpload(db, owner, id));
  if (records.length === 0) return [];
  const inUse = new Set(selectUnfinishedContent.all(db, {}).map((row) => row.storageIndex));
  return records.filter(({ summary }) => !inUse.has(summary.storageIndex));
}

export function markReleased(db: Database, owner: JournalOwner, id: string, server: string): void {
  const { summary } = getUpload(db, owner, id);
  const unreleased = summary.unreleased.filter((other) => other !== server);
  updateSummary.run(db, { id, summary: JSON.stringify({ ...summary, unreleased }) });
}
