import type { Database } from 'better-sqlite3';
import { sql, type Selectable } from 'kysely';
import { kysely, pageSize, statement, type Bind } from '../statement.js';
import { parseBySchema } from '../stored-json.js';
import type { Tables } from '../tables.js';
import type { AuditEvent } from './audit-entry.js';
import type { AuditQuery, NumberedEntry, PendingEvent } from './run-journal.js';
import { AUDIT_EVENT } from './run-schema.js';

type Row = Omit<Selectable<Tables['audit']>, 'number'>;
export type Retention = Row['keep'];

const ENTRIES_PER_STEP = 5000;

const insertEntry = statement((bind: Bind<Row>) =>
  kysely.insertInto('audit').values({
    run: bind('run'),
    time: bind('time'),
    server: bind('server'),
    vault: bind('vault'),
    keep: bind('keep'),
    entry: bind('entry'),
  }),
);

const deleteOld = statement((bind: Bind<{ keep: Retention; before: number }>) =>
  kysely
    .deleteFrom('audit')
    .where('number', 'in', (eb) =>
      eb
        .selectFrom('audit')
        .select('number')
        .where('keep', '=', bind('keep'))
        .where('time', '<', bind('before'))
        .limit(sql.lit(ENTRIES_PER_STEP)),
    ),
);

const deleteOfRun = statement((bind: Bind<{ run: number }>) =>
  kysely.deleteFrom('audit').where('run', '=', bind('run')).where('keep', '!=', 'always'),
);

function pageBy(column: 'run' | 'server' | 'vault') {
  return statement((bind: Bind<{ key: string | number; after: number; limit: number }>) =>
    kysely
      .selectFrom('audit')
      .leftJoin('runs', 'runs.number', 'audit.run')
      .select(['audit.number', 'audit.entry', 'runs.id'])
      .where(`audit.${column}`, '=', bind('key'))
      .where('audit.number', '>', bind('after'))
      .orderBy('audit.number')
      .limit(bind('limit')),
  );
}

const PAGES = { run: pageBy('run'), server: pageBy('server'), vault: pageBy('vault') };

export function addEvents(db: Database, run: number | null, events: readonly PendingEvent[]): void {
  for (const { event, vault = null } of events) {
    const isAnswer = event.type === 'request' || event.type === 'counted';
    insertEntry.run(db, {
      run,
      time: event.time,
      server: isAnswer ? event.server : null,
      vault,
      keep: retentionOf(event),
      entry: JSON.stringify(event),
    });
  }
}

export function readAudit(db: Database, query: AuditQuery): NumberedEntry[] {
  const page = { after: query.after, limit: pageSize(query.limit) };
  const select = () => {
    if ('run' in query) return PAGES.run.all(db, { ...page, key: query.run });
    if ('server' in query) return PAGES.server.all(db, { ...page, key: query.server });
    return PAGES.vault.all(db, { ...page, key: query.vault });
  };
  return select().map(({ number, entry, id }) => {
    const event = parseBySchema(db, entry, AUDIT_EVENT, `entry ${number} of the audit`);
    return { number, entry: { ...event, run: id } };
  });
}

/** Deletes as many entries as fit in one short transaction. Returns whether there may be more. */
export function deleteOldEvents(db: Database, keep: Retention, before: number): boolean {
  return deleteOld.run(db, { keep, before }).changes === ENTRIES_PER_STEP;
}

export function deleteEventsOf(db: Database, run: number): void {
  deleteOfRun.run(db, { run });
}

/** Every commit writes and deletes records. What became of a vault's files is never dropped. */
function retentionOf(event: AuditEvent): Retention {
  if (event.type === 'vault') {
    if (event.storageIndex !== undefined) return 'always';
    return event.accepted ? 'month' : 'until pruned';
  }
  const isOfCommit =
    event.type === 'request' && event.status === 'ok' && event.record !== undefined;
  return isOfCommit ? 'month' : 'until pruned';
}
