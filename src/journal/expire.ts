/*
 * What maintenance drops besides the events of uploads, so that the journal grows with the files
 * that there are, and not with the years. Each function takes one short step, and returns whether
 * there may be more.
 */
import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import type { PruneTimes } from './prune.js';
import { itemsOf, kysely, statement, type Bind } from './statement.js';

const UPLOADS_PER_STEP = 1000;
const ENTRIES_PER_STEP = 5000;

/**
 * The vault has the caps of its own uploads, and a repair has none. The latest upload stays, so that
 * no number is used twice.
 */
const selectDisposable = statement((bind: Bind<{ before: number }>) =>
  kysely
    .selectFrom('uploads')
    .select('number')
    .where('history', '=', 'pruned')
    .where('updated_at', '<', bind('before'))
    .where(sql<boolean>`(goal = 'repair' or metadata ->> 'waybillVault' is not null)`)
    .where('number', '<', sql<number>`(select max(number) from uploads)`)
    .where(
      'finish_number',
      '<',
      sql<number>`(select max(finish_number) from uploads where finish_number is not null)`,
    )
    .limit(sql.lit(UPLOADS_PER_STEP)),
);

const DELETE_UPLOADS = [
  statement((bind: Bind<{ numbers: string }>) =>
    kysely.deleteFrom('uploads').where('number', 'in', itemsOf<number>(bind('numbers'))),
  ),
  ...(['secrets', 'unnamed'] as const).map((table) =>
    statement((bind: Bind<{ numbers: string }>) =>
      kysely.deleteFrom(table).where('upload', 'in', itemsOf<number>(bind('numbers'))),
    ),
  ),
];

const deleteTrims = statement((bind: Bind<{ before: number }>) =>
  kysely
    .deleteFrom('notes')
    .where('space', '=', 'trims')
    .where(sql<number>`value ->> 'time'`, '<', bind('before')),
);

const markRuns = statement((bind: Bind<PruneTimes>) =>
  kysely
    .updateTable('runs')
    .set({ pruned: sql.lit(1) })
    .where('pruned', '=', sql.lit(0))
    .where(
      'updated_at',
      '<',
      sql<number>`iif(outcome = 'ok', ${bind('successesBefore')}, ${bind('failuresBefore')})`,
    ),
);

/** Why a vault gave a file up is kept as long as a failure is. */
const deleteEntriesOfPrunedRuns = statement((bind: Bind<{ before: number }>) =>
  kysely.deleteFrom('audit').where('number', 'in', (eb) =>
    eb
      .selectFrom('audit')
      .innerJoin('runs', 'runs.number', 'audit.run')
      .select('audit.number')
      .where('keep', 'in', ['until pruned', 'always'])
      .where('time', '<', bind('before'))
      .where('pruned', '=', sql.lit(1))
      .where(sql<boolean>`entry ->> 'event' is not 'condemn'`)
      .limit(sql.lit(ENTRIES_PER_STEP)),
  ),
);

/** The run of a tree has its cap. */
const deleteRuns = statement((bind: Bind<{ before: number }>) =>
  kysely
    .deleteFrom('runs')
    .where('pruned', '=', sql.lit(1))
    .where('updated_at', '<', bind('before'))
    .where('tree', 'is', null)
    .where((eb) =>
      eb.not(eb.exists(eb.selectFrom('audit').select('run').whereRef('run', '=', 'runs.number'))),
    ),
);

export function dropDisposableUploads(db: Database, before: number): boolean {
  const rows = selectDisposable.all(db, { before });
  const numbers = JSON.stringify(rows.map(({ number }) => number));
  for (const deletion of DELETE_UPLOADS) deletion.run(db, { numbers });
  return rows.length === UPLOADS_PER_STEP;
}

/** Call it before their audit is dropped, so that no reader takes a part of a run for the whole. */
export function markOldRuns(db: Database, times: PruneTimes): void {
  markRuns.run(db, times);
}

export function dropAuditOfPrunedRuns(db: Database, before: number): boolean {
  return deleteEntriesOfPrunedRuns.run(db, { before }).changes === ENTRIES_PER_STEP;
}

export function dropOldRecords(db: Database, times: PruneTimes): void {
  deleteTrims.run(db, { before: times.successesBefore });
  deleteRuns.run(db, { before: times.failuresBefore });
}
