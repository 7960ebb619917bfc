import type { Database } from 'better-sqlite3';
import { sql, type Selectable } from 'kysely';
import * as z from 'zod/mini';
import { addServerStats } from '../server-records.js';
import { kysely, LAST_CHARACTER, pageSize, statement, type Bind } from '../statement.js';
import { isJson, parseBySchema, parseStored } from '../stored-json.js';
import type { Tables } from '../tables.js';
import { addEvents, deleteEventsOf } from './audit-table.js';
import type { RunQuery, RunUpdate } from './run-journal.js';
import type { StoredRun } from './run-record.js';
import { RUN_ENDING, RUN_SUMMARY } from './run-schema.js';
import { setNamed } from './unnamed-table.js';

type Row = Selectable<Tables['runs']>;

/** A monitor may ask for the status every minute, so only so many hidden runs are kept. */
const MAX_HIDDEN_RUNS = 200;

const upsertRun = statement((bind: Bind<Omit<Row, 'number' | 'pruned'>>) => {
  const changing = {
    label: bind('label'),
    updated_at: bind('updated_at'),
    outcome: bind('outcome'),
    hidden: bind('hidden'),
    summary: bind('summary'),
    tree: bind('tree'),
  };
  return kysely
    .insertInto('runs')
    .values({
      ...changing,
      id: bind('id'),
      kind: bind('kind'),
      process: bind('process'),
      started_at: bind('started_at'),
      pruned: sql.lit(0),
    })
    .onConflict((conflict) => conflict.column('id').doUpdateSet(changing))
    .returning('number');
});

const deleteOldHidden = statement(() =>
  kysely
    .deleteFrom('runs')
    .where('number', 'in', (eb) =>
      eb
        .selectFrom('runs')
        .select('number')
        .where('hidden', '=', sql.lit(1))
        .orderBy('number', 'desc')
        .limit(sql.lit(-1))
        .offset(sql.lit(MAX_HIDDEN_RUNS)),
    )
    .returning('number'),
);

const selectByPrefix = statement((bind: Bind<{ from: string; to: string }>) =>
  kysely
    .selectFrom('runs')
    .selectAll()
    .where('id', '>=', bind('from'))
    .where('id', '<=', bind('to'))
    .orderBy('id')
    .limit(sql.lit(2)),
);

const markPruned = statement((bind: Bind<{ before: number }>) =>
  kysely
    .updateTable('runs')
    .set({ pruned: sql.lit(1) })
    .where('pruned', '=', sql.lit(0))
    .where('started_at', '<', bind('before')),
);

function pageBy(direction: 'asc' | 'desc') {
  return statement((bind: Bind<{ after: number; limit: number; onlyTrees: number }>) =>
    kysely
      .selectFrom('runs')
      .selectAll()
      .where('number', direction === 'asc' ? '>' : '<', bind('after'))
      .where(sql<boolean>`(tree is not null or not ${bind('onlyTrees')})`)
      .orderBy('number', direction)
      .limit(bind('limit')),
  );
}

const PAGES = {
  oldest: { start: 0, select: pageBy('asc') },
  newest: { start: Number.MAX_SAFE_INTEGER, select: pageBy('desc') },
};

export function saveRun(db: Database, { record, events, stats, names }: RunUpdate): void {
  const [saved] = upsertRun.all(db, {
    id: record.id,
    kind: record.kind,
    label: record.label,
    process: record.process,
    started_at: record.startedAt,
    updated_at: record.updatedAt,
    outcome: record.outcome,
    hidden: Number(record.hidden),
    summary: JSON.stringify(record.summary),
    tree: record.tree === null ? null : JSON.stringify(record.tree),
  });
  addEvents(db, saved?.number ?? null, events);
  addServerStats(db, stats);
  for (const [upload, isNamed] of names) setNamed(db, upload, isNamed);
  if (!record.hidden) return;
  for (const { number } of deleteOldHidden.all(db, {})) deleteEventsOf(db, number);
}

export function listRuns(db: Database, query: RunQuery): StoredRun[] {
  const { start, select } = PAGES[query.order];
  const { after = start, onlyTrees = false, limit } = query;
  const rows = select.all(db, { after, limit: pageSize(limit), onlyTrees: Number(onlyTrees) });
  return rows.map((row) => runOf(db, row));
}

export function findRuns(db: Database, prefix: string): StoredRun[] {
  const rows = selectByPrefix.all(db, { from: prefix, to: prefix + LAST_CHARACTER });
  return rows.map((row) => runOf(db, row));
}

/** Call it before the audit is pruned, so that no reader takes a part of a run for the whole. */
export function markRunsPruned(db: Database, before: number): void {
  markPruned.run(db, { before });
}

function runOf(db: Database, row: Row): StoredRun {
  const what = `the record of run ${row.id}`;
  return {
    number: row.number,
    id: row.id,
    kind: row.kind,
    label: row.label,
    process: row.process,
    startedAt: row.started_at,
    updatedAt: row.updated_at,
    outcome: z.safeParse(RUN_ENDING, row.outcome).data ?? null,
    hidden: row.hidden !== 0,
    pruned: row.pruned !== 0,
    summary: parseBySchema(db, row.summary, RUN_SUMMARY, what),
    tree: row.tree === null ? null : parseStored(db, row.tree, isJson, what),
  };
}
