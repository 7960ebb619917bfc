import type { Database } from 'better-sqlite3';
import { sql, type InferResult } from 'kysely';
import { WaybillError } from '../errors.js';
import type { UploadState } from '../machine/events.js';
import { unknownUpload } from './journal-errors.js';
import type { UploadQuery, UploadRecord } from './journal.js';
import type { JournalOwner } from './owner.js';
import { itemsOf, kysely, LAST_CHARACTER, pageSize, statement, type Bind } from './statement.js';
import { isJson, isSummary, parseState, parseStored } from './stored-json.js';

const records = kysely
  .selectFrom('uploads')
  .leftJoin('unfinished', 'unfinished.upload', 'uploads.number')
  .leftJoin('secrets', 'secrets.upload', 'uploads.number')
  .selectAll('uploads')
  .select(['unfinished.owner', 'secrets.cap']);

type Row = InferResult<typeof records>[number];

const selectByPrefix = statement((bind: Bind<{ from: string; to: string }>) =>
  records
    .where('uploads.id', '>=', bind('from'))
    .where('uploads.id', '<=', bind('to'))
    .orderBy('uploads.id')
    .limit(sql.lit(2)),
);

function pageBy(column: 'number' | 'finish_number', direction: 'asc' | 'desc') {
  const numbers = (bind: Bind<{ after: number; limit: number }>) =>
    kysely
      .selectFrom('uploads')
      .select('number')
      .where(column, direction === 'asc' ? '>' : '<', bind('after'))
      .orderBy(column, direction)
      .limit(bind('limit'));
  // The page is chosen from an index first, so that only its own rows are read and joined.
  const recordsOf = (page: ReturnType<typeof numbers>) =>
    records.where('uploads.number', 'in', page).orderBy(`uploads.${column}`, direction);
  // The index on `state` is ordered by `number`. For other orders, `+` stops SQLite from using it.
  const state = column === 'number' ? sql<string>`state` : sql<string>`+state`;
  return {
    start: direction === 'asc' ? 0 : Number.MAX_SAFE_INTEGER,
    ofAll: statement((bind: Bind<{ after: number; limit: number }>) => recordsOf(numbers(bind))),
    ofStates: statement((bind: Bind<{ after: number; limit: number; states: string }>) =>
      recordsOf(numbers(bind).where(state, 'in', itemsOf<string>(bind('states')))),
    ),
  };
}

const PAGES = {
  created: pageBy('number', 'asc'),
  newest: pageBy('number', 'desc'),
  finished: pageBy('finish_number', 'asc'),
};

const selectCounts = statement(() =>
  kysely
    .selectFrom('uploads')
    .select((eb) => ['state', eb.fn.countAll<number>().as('count')])
    .groupBy('state'),
);

/** Gets an upload by its whole id. */
export function getUpload(db: Database, owner: JournalOwner, id: string): UploadRecord {
  const row = selectByPrefix.get(db, { from: id, to: id });
  if (!row) throw unknownUpload(id);
  return toRecord(db, row, owner.is(row.owner) || owner.isOtherLiveOwner(row.owner));
}

export function findUpload(db: Database, owner: JournalOwner, prefix: string): UploadRecord {
  if (prefix === '') {
    throw new WaybillError('INVALID_ARGUMENT', 'The id of an upload cannot be empty.');
  }
  const [first, second] = selectByPrefix.all(db, { from: prefix, to: prefix + LAST_CHARACTER });
  if (!first) throw unknownUpload(prefix);
  if (second && first.id !== prefix) {
    throw new WaybillError(
      'INVALID_ARGUMENT',
      `${JSON.stringify(prefix)} starts the ids of several uploads, among them ${first.id} and ` +
        `${second.id}. Give more of the id.`,
    );
  }
  return getUpload(db, owner, first.id);
}

export function listUploadRecords(
  db: Database,
  owner: JournalOwner,
  query: UploadQuery,
): UploadRecord[] {
  const { start, ofAll, ofStates } = PAGES[query.order];
  const page = { after: query.after ?? start, limit: pageSize(query.limit) };
  const rows = query.states
    ? ofStates.all(db, { ...page, states: JSON.stringify(query.states) })
    : ofAll.all(db, page);
  const live = owner.liveOwners();
  return rows.map((row) => toRecord(db, row, row.owner !== null && live.includes(row.owner)));
}

export function countByState(db: Database): Partial<Record<UploadState, number>> {
  const counts: Partial<Record<UploadState, number>> = {};
  for (const { state, count } of selectCounts.all(db, {})) counts[parseState(db, state)] = count;
  return counts;
}

function toRecord(db: Database, row: Row, running: boolean): UploadRecord {
  return {
    id: row.id,
    number: row.number,
    finishNumber: row.finish_number,
    goal: row.goal,
    label: row.label,
    state: parseState(db, row.state),
    createdAt: row.created_at,
    updatedAt: row.updated_at,
    lastSeq: row.last_seq,
    running,
    pruned: row.history !== 'kept',
    summary: parseStored(db, row.summary, isSummary, `the summary of upload ${row.id}`),
    metadata: parseStored(db, row.metadata, isJson, `the metadata of upload ${row.id}`),
    idempotencyKey: row.idempotency_key,
    cap: row.state === 'succeed' ? row.cap : null,
  };
}
