import { sql, type ColumnDefinitionBuilder } from 'kysely';
import type { Migration } from './migration.js';

const required = (column: ColumnDefinitionBuilder) => column.notNull();

/** Adds the record of where each file's shares are. The first check of a file fills it in. */
export const recordLayouts: Migration = (schema) => [
  schema
    .createTable('layouts')
    .addColumn('storage_index', 'text', (column) => column.primaryKey())
    .addColumn('shape', 'text', required)
    .addColumn('share_bytes', 'integer', required)
    .addColumn('details', 'text', required)
    .modifyEnd(sql`strict, without rowid`),
];
