import { sql, type ColumnDefinitionBuilder, type Compilable, type SchemaModule } from 'kysely';
import type { Migration } from './migration.js';

const required = (column: ColumnDefinitionBuilder) => column.notNull();
const key = (column: ColumnDefinitionBuilder) => column.primaryKey();

export const createTables: Migration = (schema) => [
  ...history(schema),
  ...ownership(schema),
  ...resumption(schema),
  ...totals(schema),
];

function table(schema: SchemaModule, name: string) {
  return schema.createTable(name).modifyEnd(sql`strict`);
}

/** An index of only those rows in which the column has a value. */
function sparseIndex(schema: SchemaModule, tableName: string, column: string) {
  return schema
    .createIndex(`${tableName}_by_${column}`)
    .on(tableName)
    .column(column)
    .where(sql.ref(column), 'is not', null);
}

function history(schema: SchemaModule): Compilable[] {
  return [
    table(schema, 'uploads')
      .addColumn('number', 'integer', key)
      .addColumn('id', 'text', (column) => column.notNull().unique())
      .addColumn('goal', 'text', required)
      .addColumn('label', 'text', required)
      .addColumn('state', 'text', required)
      .addColumn('created_at', 'real', required)
      .addColumn('updated_at', 'real', required)
      .addColumn('last_seq', 'integer', required)
      .addColumn('finish_number', 'integer')
      .addColumn('history', 'text', required)
      .addColumn('idempotency_key', 'text')
      .addColumn('resume_key', 'text')
      .addColumn('summary', 'text', required)
      .addColumn('metadata', 'text', required),
    schema.createIndex('uploads_by_state').on('uploads').column('state'),
    sparseIndex(schema, 'uploads', 'finish_number').unique(),
    sparseIndex(schema, 'uploads', 'idempotency_key').unique(),
    sparseIndex(schema, 'uploads', 'resume_key'),
    table(schema, 'events')
      .addColumn('upload', 'integer', required)
      .addColumn('seq', 'integer', required)
      .addColumn('schema', 'integer', required)
      .addColumn('state', 'text', required)
      .addColumn('event', 'text', required)
      .addPrimaryKeyConstraint('events_in_order', ['upload', 'seq']),
  ];
}

function ownership(schema: SchemaModule): Compilable[] {
  return [
    table(schema, 'owners')
      .addColumn('number', 'integer', (column) => column.primaryKey().autoIncrement())
      .addColumn('process', 'text', required)
      .addColumn('seen_at', 'real', required),
    table(schema, 'unfinished')
      .addColumn('upload', 'integer', key)
      .addColumn('id', 'text', required)
      .addColumn('owner', 'integer')
      .addColumn('signal', 'text')
      .addColumn('content_lock', 'text'),
    sparseIndex(schema, 'unfinished', 'signal'),
    sparseIndex(schema, 'unfinished', 'content_lock').unique(),
  ];
}

function resumption(schema: SchemaModule): Compilable[] {
  return [
    table(schema, 'secrets')
      .addColumn('upload', 'integer', key)
      .addColumn('cap', 'text')
      .addColumn('verify_cap', 'text')
      .addColumn('locator', 'text')
      .addColumn('key', 'blob')
      .addColumn('fingerprints', 'blob')
      .addColumn('content', 'blob'),
    table(schema, 'snapshots')
      .addColumn('upload', 'integer', key)
      .addColumn('seq', 'integer', required)
      .addColumn('version', 'integer', required)
      .addColumn('json', 'text', required),
    table(schema, 'checkpoints')
      .addColumn('number', 'integer', key)
      .addColumn('upload', 'integer', required)
      .addColumn('record', 'blob', required),
    schema.createIndex('checkpoints_by_upload').on('checkpoints').column('upload'),
  ];
}

function totals(schema: SchemaModule): Compilable[] {
  return [
    table(schema, 'servers')
      .addColumn('server', 'text', key)
      .addColumn('responses', 'integer', required)
      .addColumn('refusals', 'integer', required)
      .addColumn('errors', 'integer', required)
      .addColumn('timeouts', 'integer', required)
      .addColumn('timed_answers', 'integer', required)
      .addColumn('latency_sum_ms', 'real', required)
      .addColumn('bytes_sent', 'integer', required)
      .addColumn('last_answer_at', 'real'),
    table(schema, 'files')
      .addColumn('storage_index', 'text', key)
      .addColumn('verify_cap', 'text', required)
      .addColumn('label', 'text', required)
      .addColumn('renewed_at', 'real', required)
      .addColumn('expires_at', 'real')
      .addColumn('unrenewed', 'text'),
    table(schema, 'notes')
      .addColumn('space', 'text', required)
      .addColumn('key', 'text', required)
      .addColumn('value', 'text', required)
      .addPrimaryKeyConstraint('notes_by_key', ['space', 'key']),
  ];
}
