import type { Database, RunResult, Statement as Prepared } from 'better-sqlite3';
import {
  DummyDriver,
  Kysely,
  sql,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
  type Compilable,
  type CompiledQuery,
  type RawBuilder,
} from 'kysely';
import type { Tables } from './tables.js';

/**
 * Builds and type-checks queries, but never runs them. Kysely's own driver would compile and
 * prepare a query on every call, and would yield inside a transaction while holding the write lock.
 */
export const kysely = new Kysely<Tables>({
  dialect: {
    createAdapter: () => new SqliteAdapter(),
    createDriver: () => new DummyDriver(),
    createIntrospector: (db) => new SqliteIntrospector(db),
    createQueryCompiler: () => new SqliteQueryCompiler(),
  },
});

/** Sorts after every other character, so it ends the range of keys that have a prefix. */
export const LAST_CHARACTER = '\u{10ffff}';

/** Makes a named placeholder for a value that is supplied when the query runs. */
export type Bind<Values> = <Name extends keyof Values & string>(
  name: Name,
) => RawBuilder<Values[Name]>;

/** A query that is compiled once, and prepared once for each connection. */
export interface Statement<Values, Row> {
  run(db: Database, values: Values): RunResult;
  get(db: Database, values: Values): Row | undefined;
  all(db: Database, values: Values): Row[];
}

export function statement<Values extends object, Row>(
  build: (bind: Bind<Values>) => Compilable<Row>,
): Statement<Values, Row> {
  let compiled: CompiledQuery<Row> | undefined;
  const query = () => (compiled ??= build((name) => sql.raw(`@${name}`)).compile());
  const prepare = perConnection((db): Prepared<unknown[], Row> => db.prepare(query().sql));
  return {
    run: (db, values) => prepare(db).run(query().parameters, values),
    get: (db, values) => prepare(db).get(query().parameters, values),
    all: (db, values) => prepare(db).all(query().parameters, values),
  };
}

/** Memoises a function per database connection. */
export function perConnection<T>(make: (db: Database) => T): (db: Database) => T {
  const made = new WeakMap<Database, T>();
  return (db) => {
    let value = made.get(db);
    if (value === undefined) {
      value = make(db);
      made.set(db, value);
    }
    return value;
  };
}

/** Expands a JSON array for an `in` clause, so that one statement serves lists of any length. */
export function itemsOf<Item>(jsonArray: RawBuilder<string>): RawBuilder<Item> {
  return sql`(select value from json_each(${jsonArray}))`;
}

/**
 * Clamps a caller's limit to a whole number of 0 or more. To SQLite, a negative one means "all".
 */
export function pageSize(limit: number): number {
  return Math.min(Math.max(Math.floor(limit) || 0, 0), Number.MAX_SAFE_INTEGER);
}
