/* The uploads for a vault's objects that have no name: not yet, or for good. */
import type { Database } from 'better-sqlite3';
import { itemsOf, kysely, statement, type Bind } from '../statement.js';

const numberOf = (bind: Bind<{ id: string }>) =>
  kysely.selectFrom('uploads').select('number').where('id', '=', bind('id'));

const insertUnnamed = statement((bind: Bind<{ id: string }>) =>
  kysely.replaceInto('unnamed').columns(['upload']).expression(numberOf(bind)),
);

const deleteUnnamed = statement((bind: Bind<{ id: string }>) =>
  kysely.deleteFrom('unnamed').where('upload', '=', numberOf(bind)),
);

const unnamedUploads = kysely
  .selectFrom('unnamed')
  .crossJoin('uploads')
  .whereRef('uploads.number', '=', 'unnamed.upload');

const selectCount = statement(() =>
  unnamedUploads
    .select(({ fn }) => fn.countAll<number>().as('count'))
    .where('uploads.state', '=', 'succeed'),
);

const selectAmong = statement((bind: Bind<{ ids: string }>) =>
  unnamedUploads.select('uploads.id').where('uploads.id', 'in', itemsOf<string>(bind('ids'))),
);

export function setNamed(db: Database, id: string, isNamed: boolean): void {
  (isNamed ? deleteUnnamed : insertUnnamed).run(db, { id });
}

export function countUnnamed(db: Database): number {
  return selectCount.get(db, {})?.count ?? 0;
}

export function findUnnamed(db: Database, ids: readonly string[]): string[] {
  return selectAmong.all(db, { ids: JSON.stringify(ids) }).map(({ id }) => id);
}
