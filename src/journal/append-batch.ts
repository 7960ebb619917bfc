import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import { WaybillError } from '../errors.js';
import { FINAL_STATES, type RecordedEvent } from '../machine/events.js';
import { insertEvents } from './event-log.js';
import { recordFile } from './file-records.js';
import type { EventBatch } from './journal.js';
import { clearOwner, requireOwnership } from './ownership.js';
import type { JournalOwner } from './owner.js';
import { dropResumeData, saveSecrets, saveSnapshot } from './resume-data.js';
import { kysely, statement, type Bind } from './statement.js';

const updateLastEvent = statement(
  (bind: Bind<{ upload: number; state: string; time: number; seq: number }>) =>
    kysely
      .updateTable('uploads')
      .set({ state: bind('state'), updated_at: bind('time'), last_seq: bind('seq') })
      .where('number', '=', bind('upload')),
);

const setSummary = statement((bind: Bind<{ upload: number; summary: string }>) =>
  kysely
    .updateTable('uploads')
    .set({ summary: bind('summary') })
    .where('number', '=', bind('upload')),
);

const dropResumeKey = statement((bind: Bind<{ upload: number }>) =>
  kysely.updateTable('uploads').set({ resume_key: null }).where('number', '=', bind('upload')),
);

const markFinished = statement((bind: Bind<{ upload: number }>) =>
  kysely
    .updateTable('uploads')
    .set({
      resume_key: null,
      finish_number: kysely
        .selectFrom('uploads')
        .select(sql<number>`coalesce(max(finish_number), 0) + 1`.as('next'))
        .where('finish_number', 'is not', null),
    })
    .where('number', '=', bind('upload')),
);

const deleteUnfinished = statement((bind: Bind<{ upload: number }>) =>
  kysely.deleteFrom('unfinished').where('upload', '=', bind('upload')),
);

/** Appends events, and updates the upload's row, summary, secrets and snapshot to match. */
export function appendBatch(
  db: Database,
  owner: JournalOwner,
  id: string,
  batch: EventBatch,
): void {
  const { upload, lastSeq } = requireOwnership(db, owner, id);
  const first = batch.events[0];
  const last = batch.events.at(-1);
  if (first && first.seq !== lastSeq + 1) {
    throw new WaybillError(
      'JOURNAL_FAILED',
      `Event ${first.seq} of upload ${id} cannot follow event ${lastSeq}, the last that the ` +
        'journal has. Resume the upload to go on from there.',
    );
  }
  if (batch.summary) setSummary.run(db, { upload, summary: JSON.stringify(batch.summary) });
  if (batch.secrets) saveSecrets(db, upload, batch.secrets);
  if (batch.snapshot) saveSnapshot(db, upload, batch.snapshot);
  if (!last) return;

  insertEvents(db, upload, lastSeq, batch.events);
  updateLastEvent.run(db, { upload, state: last.state, time: last.event.time, seq: last.seq });
  if (batch.events.some(endsUpload)) dropResumeKey.run(db, { upload });
  if (last.state === 'pause') clearOwner(db, upload);
  if (last.state === 'succeed') recordFile(db, upload);
  if (FINAL_STATES.includes(last.state)) {
    markFinished.run(db, { upload });
    deleteUnfinished.run(db, { upload });
    dropResumeData(db, upload);
  }
}

/**
 * After such an event the upload only releases its reservations, so a new `put` must not join it.
 */
function endsUpload({ event }: RecordedEvent): boolean {
  return event.type === 'cancelled' || event.type === 'faulted';
}
