import type { Database } from 'better-sqlite3';
import type { Json } from '../base/json.js';
import type { Note, NoteQuery } from './journal.js';
import { kysely, LAST_CHARACTER, pageSize, statement, type Bind } from './statement.js';
import { isJson, parseStored } from './stored-json.js';
import type { Tables } from './tables.js';

const replaceNote = statement((bind: Bind<Tables['notes']>) =>
  kysely
    .replaceInto('notes')
    .values({ space: bind('space'), key: bind('key'), value: bind('value') }),
);

const deleteNote = statement((bind: Bind<{ space: string; key: string }>) =>
  kysely.deleteFrom('notes').where('space', '=', bind('space')).where('key', '=', bind('key')),
);

const selectNote = statement((bind: Bind<{ space: string; key: string }>) =>
  kysely
    .selectFrom('notes')
    .select('value')
    .where('space', '=', bind('space'))
    .where('key', '=', bind('key')),
);

const selectPage = statement(
  (bind: Bind<{ space: string; from: string; after: string; to: string; limit: number }>) =>
    kysely
      .selectFrom('notes')
      .select(['key', 'value'])
      .where('space', '=', bind('space'))
      .where('key', '>=', bind('from'))
      .where('key', '!=', bind('after'))
      .where('key', '<', bind('to'))
      .orderBy('key')
      .limit(bind('limit')),
);

export function setNotes(db: Database, space: string, notes: readonly Note[]): void {
  for (const [key, value] of notes) {
    if (value === null) deleteNote.run(db, { space, key });
    else replaceNote.run(db, { space, key, value: JSON.stringify(value) });
  }
}

export function listNotes(db: Database, space: string, query: NoteQuery): Note[] {
  const { prefix, after = '', limit } = query;
  const range = {
    from: after > prefix ? after : prefix,
    after,
    to: prefix + LAST_CHARACTER.repeat(2),
  };
  return selectPage
    .all(db, { space, ...range, limit: pageSize(limit) })
    .map(({ key, value }) => [key, parseStored(db, value, isJson, `a note in ${space}`)]);
}

export function getNotes(db: Database, space: string, keys: readonly string[]): Json[] {
  return keys.map((key) => {
    const row = selectNote.get(db, { space, key });
    return row ? parseStored(db, row.value, isJson, `a note in ${space}`) : null;
  });
}
