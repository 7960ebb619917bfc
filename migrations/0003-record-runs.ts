import { CompiledQuery, sql, type ColumnDefinitionBuilder, type Compilable } from 'kysely';
import type { Migration } from './migration.js';

const required = (column: ColumnDefinitionBuilder) => column.notNull();
const key = (column: ColumnDefinitionBuilder) => column.primaryKey();

const TREE_RUNS = `space = 'caller/waybill/tree-runs' and json_valid(value)`;
const VAULT_LOGS = `space glob 'caller/waybill/vault/*/log' and json_valid(value)`;

const MOVE_TREE_RUNS = `
  insert or ignore into runs
    (id, kind, label, process, started_at, updated_at, outcome, hidden, pruned, summary, tree)
  select
    cast(value ->> 'id' as text),
    'put',
    cast(value ->> 'label' as text),
    cast(value ->> 'process' as text),
    cast(value ->> 'createdAt' as real),
    cast(value ->> 'updatedAt' as real),
    case
      when value ->> 'state' = 'transfer' then null
      when value ->> 'state' = 'cancel' or value ->> '$.error.code' = 'ABORTED' then 'interrupted'
      when value ->> 'state' != 'succeed' then 'failed'
      when value ->> 'skippedCount' > 0 or value -> 'missedServers' != '[]' then 'degraded'
      else 'ok'
    end,
    0,
    0,
    json_object(
      'error', json(value -> 'error'),
      'activity', 'tree' || coalesce(' as ' || (value ->> 'storedAs'), ''),
      'effect', case
        when value ->> 'state' != 'succeed' then 'The tree has no cap.'
        when value ->> 'skippedCount' > 0 then 'Some paths could not be stored.'
        when value -> 'missedServers' != '[]' then 'Some servers could not be used.'
      end,
      'needsRepair', json(iif(value -> 'missedServers' != '[]', 'true', 'false'))
    ),
    value
  from notes where ${TREE_RUNS} order by key desc`;

const MOVE_VAULT_LOGS = `
  insert or ignore into audit (run, time, server, vault, keep, entry)
  select
    null,
    cast(value ->> 'time' as real),
    null,
    substr(space, 22, length(space) - 25),
    iif(value ->> 'storageIndex' is null, 'month', 'always'),
    json_set(value, '$.event', value ->> 'type', '$.type', 'vault')
  from notes where ${VAULT_LOGS} order by key`;

/** Adds runs and their audit, and moves the notes on tree runs and the vaults' logs into them. */
export const recordRuns: Migration = (schema) => {
  const table = (name: string) => schema.createTable(name).modifyEnd(sql`strict`);
  const auditBy = (column: string) =>
    schema
      .createIndex(`audit_by_${column}`)
      .on('audit')
      .column(column)
      .where(sql.ref(column), 'is not', null);
  return [
    table('runs')
      .addColumn('number', 'integer', key)
      .addColumn('id', 'text', (column) => column.notNull().unique())
      .addColumn('kind', 'text', required)
      .addColumn('label', 'text', required)
      .addColumn('process', 'text', required)
      .addColumn('started_at', 'real', required)
      .addColumn('updated_at', 'real', required)
      .addColumn('outcome', 'text')
      .addColumn('hidden', 'integer', required)
      .addColumn('pruned', 'integer', required)
      .addColumn('summary', 'text', required)
      .addColumn('tree', 'text'),
    schema.createIndex('runs_by_hidden').on('runs').column('hidden'),
    table('audit')
      .addColumn('number', 'integer', key)
      .addColumn('run', 'integer')
      .addColumn('time', 'real', required)
      .addColumn('server', 'text')
      .addColumn('vault', 'text')
      .addColumn('keep', 'text', required)
      .addColumn('entry', 'text', required),
    auditBy('run'),
    auditBy('server'),
    auditBy('vault'),
    schema.createIndex('audit_by_age').on('audit').columns(['keep', 'time']),
    table('unnamed').addColumn('upload', 'integer', key),
    raw(MOVE_TREE_RUNS),
    raw(MOVE_VAULT_LOGS),
    raw(`delete from notes where (${TREE_RUNS}) or (${VAULT_LOGS})`),
  ];
};

function raw(text: string): Compilable {
  return { compile: () => CompiledQuery.raw(text) };
}
