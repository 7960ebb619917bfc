import type { Database } from 'better-sqlite3';
import { sql, type Insertable } from 'kysely';
import { invariant } from '../errors.js';
import { insertEvents } from './event-log.js';
import type { CreateResult, NewUpload } from './journal.js';
import { tryTakeOwnership } from './ownership.js';
import type { JournalOwner } from './owner.js';
import { saveSecrets } from './resume-data.js';
import { kysely, statement, type Bind } from './statement.js';
import type { Tables } from './tables.js';

type NewRow = Required<
  Omit<
    Insertable<Tables['uploads']>,
    'number' | 'updated_at' | 'last_seq' | 'finish_number' | 'history'
  >
>;

const insertUpload = statement((bind: Bind<NewRow>) =>
  kysely.insertInto('uploads').values({
    id: bind('id'),
    goal: bind('goal'),
    label: bind('label'),
    state: bind('state'),
    created_at: bind('created_at'),
    updated_at: bind('created_at'),
    last_seq: 1,
    history: 'kept',
    idempotency_key: bind('idempotency_key'),
    resume_key: bind('resume_key'),
    summary: bind('summary'),
    metadata: bind('metadata'),
  }),
);

const insertUnfinished = statement((bind: Bind<{ upload: number; id: string; owner: number }>) =>
  kysely
    .insertInto('unfinished')
    .values({ upload: bind('upload'), id: bind('id'), owner: bind('owner') }),
);

const selectByIdempotencyKey = statement((bind: Bind<{ key: string }>) =>
  kysely.selectFrom('uploads').select('id').where('idempotency_key', '=', bind('key')),
);

const selectByResumeKey = statement((bind: Bind<{ key: string }>) =>
  kysely
    .selectFrom('uploads')
    .innerJoin('unfinished', 'unfinished.upload', 'uploads.number')
    .select(['uploads.id', 'idempotency_key'])
    .where('resume_key', '=', bind('key'))
    .where('signal', 'is not', sql.lit('cancel' as const))
    .orderBy('number'),
);

const setIdempotencyKey = statement((bind: Bind<{ id: string; key: string }>) =>
  kysely
    .updateTable('uploads')
    .set({ idempotency_key: bind('key') })
    .where('id', '=', bind('id')),
);

export function createUpload(db: Database, owner: JournalOwner, upload: NewUpload): CreateResult {
  const earlier = claimByIdempotencyKey(db, owner, upload) ?? claimByResumeKey(db, owner, upload);
  if (earlier !== undefined) return { id: earlier, created: false };

  const { id, first } = upload;
  invariant(first.event.type === 'requested', 'an upload to begin with its request');
  const inserted = insertUpload.run(db, {
    id,
    goal: first.event.goal,
    label: first.event.label,
    state: first.state,
    created_at: first.event.time,
    idempotency_key: upload.idempotencyKey ?? null,
    resume_key: upload.resumeKey ?? null,
    summary: JSON.stringify(upload.summary),
    metadata: JSON.stringify(upload.metadata ?? null),
  });
  const number = Number(inserted.lastInsertRowid);
  insertUnfinished.run(db, { upload: number, id, owner: owner.register() });
  insertEvents(db, number, 0, [first]);
  saveSecrets(db, number, upload.secrets);
  return { id, created: true };
}

export function findByKey(db: Database, key: string): string | undefined {
  return selectByIdempotencyKey.get(db, { key })?.id;
}

function claimByIdempotencyKey(
  db: Database,
  owner: JournalOwner,
  upload: NewUpload,
): string | undefined {
  if (upload.idempotencyKey === undefined) return undefined;
  const id = findByKey(db, upload.idempotencyKey);
  if (id !== undefined) tryTakeOwnership(db, owner, id);
  return id;
}

function claimByResumeKey(
  db: Database,
  owner: JournalOwner,
  upload: NewUpload,
): string | undefined {
  const { resumeKey, idempotencyKey: key } = upload;
  if (resumeKey === undefined) return undefined;
  for (const { id, idempotency_key: itsKey } of selectByResumeKey.all(db, { key: resumeKey })) {
    // An upload has only one idempotency key, so one with another key cannot be reused.
    if (key !== undefined && itsKey !== null) continue;
    if (!tryTakeOwnership(db, owner, id)) continue;
    if (key !== undefined) setIdempotencyKey.run(db, { id, key });
    return id;
  }
  return undefined;
}
