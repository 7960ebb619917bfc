import type { Compilable, SchemaModule } from 'kysely';

/** The statements that take the journal from one version to the next. Never edit a released one. */
export type Migration = (schema: SchemaModule) => readonly Compilable[];
