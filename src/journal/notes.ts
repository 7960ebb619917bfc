import type { Database } from 'better-sqlite3';
import type { Json } from '../base/json.js';
import { kysely, statement, type Bind } from './statement.js';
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

export function setNote(db: Database, space: string, key: string, value: Json): void {
  if (value === null) deleteNote.run(db, { space, key });
  else replaceNote.run(db, { space, key, value: JSON.stringify(value) });
}

export function getNotes(db: Database, space: string, keys: readonly string[]): Json[] {
  return keys.map((key) => {
    const row = selectNote.get(db, { space, key });
    return row ? parseStored(db, row.value, isJson, `a note in ${space}`) : null;
  });
}
