import type { Database } from 'better-sqlite3';
import { invariant } from '../errors.js';
import { EVENT_SCHEMA, type RecordedEvent } from '../machine/events.js';
import { corruptJournal, newerJournal, unknownUpload } from './journal-errors.js';
import { kysely, pageSize, statement, type Bind, type Statement } from './statement.js';
import { isEvent, parseState, parseStored } from './stored-json.js';

const ROWS_PER_INSERT = 16;

type Rows = Record<`${'state' | 'event'}${number}`, string>;
type Insertion = Rows & { upload: number; seq: number };

/** The insert statements, cached by their number of rows. */
const insertions = new Map<number, Statement<Insertion, unknown>>();

function insertionOf(rows: number): Statement<Insertion, unknown> {
  let insertion = insertions.get(rows);
  if (!insertion) {
    insertion = statement((bind: Bind<Insertion>) =>
      kysely.insertInto('events').values((eb) =>
        Array.from({ length: rows }, (_, row) => ({
          upload: bind('upload'),
          seq: eb(bind('seq'), '+', eb.lit(row)),
          schema: eb.lit(EVENT_SCHEMA),
          state: bind(`state${row}`),
          event: bind(`event${row}`),
        })),
      ),
    );
    insertions.set(rows, insertion);
  }
  return insertion;
}

const selectExtent = statement((bind: Bind<{ id: string }>) =>
  kysely
    .selectFrom('uploads')
    .select(['number', 'last_seq', 'history'])
    .where('id', '=', bind('id')),
);

const selectEvents = statement((bind: Bind<{ upload: number; after: number; limit: number }>) =>
  kysely
    .selectFrom('events')
    .select(['seq', 'schema', 'state', 'event'])
    .where('upload', '=', bind('upload'))
    .where('seq', '>', bind('after'))
    .orderBy('seq')
    .limit(bind('limit')),
);

/** Adds the events that follow `lastSeq`. */
export function insertEvents(
  db: Database,
  upload: number,
  lastSeq: number,
  events: readonly RecordedEvent[],
): void {
  for (let start = 0; start < events.length; start += ROWS_PER_INSERT) {
    const rows = events.slice(start, start + ROWS_PER_INSERT);
    const values: Insertion = { upload, seq: lastSeq + start + 1 };
    for (const [row, { seq, state, event }] of rows.entries()) {
      invariant(seq === values.seq + row, "an upload's events to be numbered without gaps");
      values[`state${row}`] = state;
      values[`event${row}`] = JSON.stringify(event);
    }
    insertionOf(rows.length).run(db, values);
  }
}

export function readEvents(
  db: Database,
  id: string,
  page: { after: number; limit: number },
): RecordedEvent[] {
  const upload = selectExtent.get(db, { id });
  if (!upload) throw unknownUpload(id);
  if (upload.history !== 'kept') return [];
  const after = pageSize(page.after);
  const limit = Math.min(pageSize(page.limit), Math.max(upload.last_seq - after, 0));
  const rows = selectEvents.all(db, { upload: upload.number, after, limit });
  if (rows.length < limit || rows.some((row, index) => row.seq !== after + index + 1)) {
    throw corruptJournal(db.name, `upload ${id} has lost events`);
  }
  return rows.map(({ seq, schema, state, event }) => {
    const what = `event ${seq} of upload ${id}`;
    if (schema > EVENT_SCHEMA) throw newerJournal(db.name, `${what} has schema ${schema}`);
    return { seq, state: parseState(db, state), event: parseStored(db, event, isEvent, what) };
  });
}
