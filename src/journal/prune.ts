import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import { kysely, statement, type Bind } from './statement.js';
import type { Tables } from './tables.js';
import { HAS_UNRELEASED } from './unreleased.js';

const UPLOADS_PER_STEP = 500;
const EVENTS_PER_STEP = 5000;

const selectFinished = statement((bind: Bind<{ after: number }>) =>
  kysely
    .selectFrom('uploads')
    .select(['number', 'finish_number', 'updated_at', 'history', 'state'])
    .select(HAS_UNRELEASED.as('hasUnreleased'))
    .where('finish_number', '>', bind('after'))
    .orderBy('finish_number')
    .limit(sql.lit(UPLOADS_PER_STEP))
    .$narrowType<{ finish_number: number }>(),
);

const deleteEvents = statement((bind: Bind<{ upload: number; limit: number }>) =>
  kysely
    .deleteFrom('events')
    .where('upload', '=', bind('upload'))
    .where('seq', 'in', (eb) =>
      eb
        .selectFrom('events')
        .select('seq')
        .where('upload', '=', bind('upload'))
        .limit(bind('limit')),
    ),
);

const setHistory = statement(
  (bind: Bind<{ upload: number; history: Tables['uploads']['history'] }>) =>
    kysely
      .updateTable('uploads')
      .set({ history: bind('history') })
      .where('number', '=', bind('upload')),
);

/** What has ended before these times is old enough to go. */
export interface PruneTimes {
  readonly successesBefore: number;
  readonly failuresBefore: number;
}

export interface PruneStep {
  readonly uploads: number;
  readonly events: number;
  /** The `after` of the next step, or null at the end. */
  readonly next: number | null;
}

/** Prunes uploads whose finish number is above `after`, as many as fit in one short transaction. */
export function pruneStep(db: Database, times: PruneTimes, after: number): PruneStep {
  const rows = selectFinished.all(db, { after });
  let uploads = 0;
  let events = 0;
  let next = after;
  for (const { number: upload, history, ...row } of rows) {
    const finishedBefore = row.state === 'succeed' ? times.successesBefore : times.failuresBefore;
    // The events are needed to release a reservation that is still on a server.
    const isDue = history === 'kept' && row.updated_at < finishedBefore && !row.hasUnreleased;
    if (history === 'pruning' || isDue) {
      events += deleteEvents.run(db, { upload, limit: EVENTS_PER_STEP - events }).changes;
      // Readers treat `pruning` as `pruned`, so they never see a partly deleted history.
      const mayHaveMore = events === EVENTS_PER_STEP;
      setHistory.run(db, { upload, history: mayHaveMore ? 'pruning' : 'pruned' });
      if (mayHaveMore) return { uploads, events, next };
      uploads += 1;
    }
    next = row.finish_number;
  }
  return { uploads, events, next: rows.length < UPLOADS_PER_STEP ? null : next };
}
