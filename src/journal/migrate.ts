import type { Database } from 'better-sqlite3';
import { MIGRATIONS } from '../../migrations/index.js';
import type { Migration } from '../../migrations/migration.js';
import { corruptJournal, newerJournal } from './journal-errors.js';
import { kysely, perConnection } from './statement.js';

/** "WAYB", in the file's header. */
const APPLICATION_ID = 0x57415942;

const header = perConnection((db) =>
  db.prepare<[], { application: number; version: number; objects: number }>(
    `select application_id as application, user_version as version,
       exists (select 1 from sqlite_schema) as objects
     from pragma_application_id, pragma_user_version`,
  ),
);

/** The number of migrations applied. Throws for another program's database, or a newer journal. */
export function versionOf(db: Database, latest = MIGRATIONS.length): number {
  const found = header(db).get();
  if (found?.application === 0 && found.version === 0 && found.objects === 0) return 0;
  if (found?.application !== APPLICATION_ID || found.version < 1) {
    throw corruptJournal(db.name, "it is another program's database");
  }
  if (found.version > latest) {
    throw newerJournal(db.name, `its version is ${found.version}, and this one knows ${latest}`);
  }
  return found.version;
}

/**
 * Applies missing migrations in one transaction. It writes nothing to a journal that is up to date.
 */
export function migrate(db: Database, migrations: readonly Migration[] = MIGRATIONS): void {
  const latest = migrations.length;
  if (versionOf(db, latest) === latest) return;
  db.transaction(() => {
    // Read the version again under the write lock, because another process may have migrated first.
    for (const migration of migrations.slice(versionOf(db, latest))) {
      for (const step of migration(kysely.schema)) db.exec(step.compile().sql);
    }
    db.pragma(`application_id = ${APPLICATION_ID}`);
    db.pragma(`user_version = ${latest}`);
  }).immediate();
}
