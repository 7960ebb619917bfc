import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import type { StoredSnapshot, UploadSecrets } from './journal.js';
import { kysely, statement, type Bind } from './statement.js';
import { isJson, parseStored } from './stored-json.js';
import type { Tables } from './tables.js';

const mergeSecrets = statement((bind: Bind<Tables['secrets']>) =>
  kysely
    .insertInto('secrets')
    .values({
      upload: bind('upload'),
      cap: bind('cap'),
      verify_cap: bind('verify_cap'),
      locator: bind('locator'),
      key: bind('key'),
      fingerprints: bind('fingerprints'),
      content: bind('content'),
    })
    .onConflict((conflict) =>
      conflict.column('upload').doUpdateSet(({ fn }) => ({
        cap: fn.coalesce('excluded.cap', 'secrets.cap'),
        verify_cap: fn.coalesce('excluded.verify_cap', 'secrets.verify_cap'),
        locator: fn.coalesce('excluded.locator', 'secrets.locator'),
        key: fn.coalesce('excluded.key', 'secrets.key'),
        fingerprints: fn.coalesce('excluded.fingerprints', 'secrets.fingerprints'),
        content: fn.coalesce('excluded.content', 'secrets.content'),
      })),
    ),
);

const selectSecrets = statement((bind: Bind<{ upload: number }>) =>
  kysely.selectFrom('secrets').selectAll().where('upload', '=', bind('upload')),
);

const replaceSnapshot = statement((bind: Bind<Tables['snapshots']>) =>
  kysely.replaceInto('snapshots').values({
    upload: bind('upload'),
    seq: bind('seq'),
    version: bind('version'),
    json: bind('json'),
  }),
);

const selectSnapshot = statement((bind: Bind<{ upload: number }>) =>
  kysely
    .selectFrom('snapshots')
    .select(['seq', 'version', 'json'])
    .where('upload', '=', bind('upload'))
    .where(sql<boolean>`json_valid(json)`),
);

const insertCheckpoint = statement((bind: Bind<{ upload: number; record: Uint8Array }>) =>
  kysely.insertInto('checkpoints').values({ upload: bind('upload'), record: bind('record') }),
);

const selectCheckpoints = statement((bind: Bind<{ id: string }>) =>
  kysely
    .selectFrom('checkpoints')
    .innerJoin('uploads', 'uploads.number', 'checkpoints.upload')
    .select('record')
    .where('uploads.id', '=', bind('id'))
    .orderBy('checkpoints.number'),
);

const DROPS = [
  statement((bind: Bind<{ upload: number }>) =>
    kysely
      .updateTable('secrets')
      .set({ key: null, fingerprints: null, content: null })
      .where('upload', '=', bind('upload')),
  ),
  statement((bind: Bind<{ upload: number }>) =>
    kysely.deleteFrom('snapshots').where('upload', '=', bind('upload')),
  ),
  statement((bind: Bind<{ upload: number }>) =>
    kysely.deleteFrom('checkpoints').where('upload', '=', bind('upload')),
  ),
];

export function saveSecrets(db: Database, upload: number, secrets: UploadSecrets): void {
  mergeSecrets.run(db, {
    upload,
    cap: secrets.cap ?? null,
    verify_cap: secrets.verifyCap ?? null,
    locator: secrets.locator === undefined ? null : JSON.stringify(secrets.locator),
    key: secrets.key ?? null,
    fingerprints: secrets.fingerprints ?? null,
    content: secrets.content ?? null,
  });
}

export function loadSecrets(db: Database, upload: number): UploadSecrets {
  const row = selectSecrets.get(db, { upload });
  if (!row) return {};
  return {
    ...(row.cap !== null && { cap: row.cap }),
    ...(row.verify_cap !== null && { verifyCap: row.verify_cap }),
    ...(row.locator !== null && {
      locator: parseStored(db, row.locator, isJson, "the locator of an upload's source"),
    }),
    ...(row.key && { key: plainBytes(row.key) }),
    ...(row.fingerprints && { fingerprints: plainBytes(row.fingerprints) }),
    ...(row.content && { content: plainBytes(row.content) }),
  };
}

export function saveSnapshot(db: Database, upload: number, snapshot: StoredSnapshot): void {
  replaceSnapshot.run(db, { ...snapshot, upload });
}

/** Returns null for a damaged snapshot, because the events can be folded again. */
export function loadSnapshot(db: Database, upload: number): StoredSnapshot | null {
  return selectSnapshot.get(db, { upload }) ?? null;
}

export function saveCheckpoint(db: Database, upload: number, record: Uint8Array): void {
  insertCheckpoint.run(db, { upload, record });
}

export function loadCheckpoints(db: Database, id: string): Uint8Array[] {
  return selectCheckpoints.all(db, { id }).map((row) => plainBytes(row.record));
}

/** Drops what only an unfinished upload needs. */
export function dropResumeData(db: Database, upload: number): void {
  for (const drop of DROPS) drop.run(db, { upload });
}

/** Converts a Buffer to a plain Uint8Array, which is what a result from the worker thread holds. */
function plainBytes(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
}
