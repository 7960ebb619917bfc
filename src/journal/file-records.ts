import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import type { FileRecord, Lease, LeaseSummary } from './journal.js';
import { deleteLayout, rowAfterFinding, saveLayout } from './layouts/layout-table.js';
import { kysely, pageSize, statement, type Bind } from './statement.js';
import { isSummary, isTextList, parseStored } from './stored-json.js';
import type { Tables } from './tables.js';

const MAX_UNRENEWED_LISTED = 10;

type Row = Tables['files'];

const selectOutcome = statement((bind: Bind<{ upload: number }>) =>
  kysely
    .selectFrom('uploads')
    .innerJoin('secrets', 'secrets.upload', 'uploads.number')
    .select(['id', 'goal', 'label', 'updated_at', 'summary', 'verify_cap'])
    .where('number', '=', bind('upload')),
);

const replaceFile = statement((bind: Bind<Row>) =>
  kysely.replaceInto('files').values({
    storage_index: bind('storage_index'),
    verify_cap: bind('verify_cap'),
    label: bind('label'),
    renewed_at: bind('renewed_at'),
    expires_at: bind('expires_at'),
    unrenewed: bind('unrenewed'),
  }),
);

const deleteFile = statement((bind: Bind<{ storageIndex: string }>) =>
  kysely.deleteFrom('files').where('storage_index', '=', bind('storageIndex')),
);

const files = kysely.selectFrom('files').selectAll().orderBy('storage_index');

const selectFile = statement((bind: Bind<{ storageIndex: string }>) =>
  files.where('storage_index', '=', bind('storageIndex')),
);

const selectPage = statement((bind: Bind<{ after: string; limit: number }>) =>
  files.where('storage_index', '>', bind('after')).limit(bind('limit')),
);

const selectUnrenewed = statement(() =>
  kysely
    .selectFrom('files')
    .selectAll()
    .where('unrenewed', 'is not', null)
    .limit(sql.lit(MAX_UNRENEWED_LISTED)),
);

const selectLeaseTotals = statement(() =>
  kysely
    .selectFrom('files')
    .select(({ fn }) => [
      fn.countAll<number>().as('files'),
      fn.min<number | null>('expires_at').as('nextExpiryAt'),
      fn.count<number>('unrenewed').as('unrenewedFiles'),
    ]),
);

/** Records the file of an upload that has just succeeded. A literal cap needs no record. */
export function recordFile(db: Database, upload: number): void {
  const outcome = selectOutcome.get(db, { upload });
  if (!outcome?.verify_cap) return;
  const summary = parseStored(
    db,
    outcome.summary,
    isSummary,
    `the summary of upload ${outcome.id}`,
  );
  const { storageIndex, leaseExpiresAt: expiresAt, unrenewed } = summary;
  if (storageIndex === null) return;
  // A repair does not know the file's label, so the existing one is kept.
  const known = outcome.goal === 'repair' ? selectFile.get(db, { storageIndex }) : undefined;
  replaceFile.run(db, {
    storage_index: storageIndex,
    verify_cap: outcome.verify_cap,
    label: known?.label ?? outcome.label,
    ...leaseColumns({ renewedAt: outcome.updated_at, expiresAt, unrenewed }),
  });
  const { holders, missed = [] } = summary;
  const unasked = missed.map(({ server }) => server);
  saveLayout(db, rowAfterFinding(db, { storageIndex, time: outcome.updated_at, holders, unasked }));
}

export function recordLease(db: Database, storageIndex: string, lease: Lease): void {
  const known = selectFile.get(db, { storageIndex });
  if (known) replaceFile.run(db, { ...known, ...leaseColumns(lease) });
}

export function addFiles(db: Database, records: readonly FileRecord[]): void {
  for (const { storageIndex, verifyCap, label, lease } of records) {
    if (selectFile.get(db, { storageIndex })) continue;
    const file = { storage_index: storageIndex, verify_cap: verifyCap, label };
    replaceFile.run(db, { ...file, ...leaseColumns(lease) });
  }
}

export function forgetFiles(db: Database, storageIndexes: readonly string[]): void {
  for (const storageIndex of storageIndexes) {
    deleteFile.run(db, { storageIndex });
    deleteLayout(db, storageIndex);
  }
}

export function findFile(db: Database, storageIndex: string): FileRecord | undefined {
  const row = selectFile.get(db, { storageIndex });
  return row && toRecord(db, row);
}

export function listFiles(db: Database, page: { after?: string; limit: number }): FileRecord[] {
  return selectPage
    .all(db, { after: page.after ?? '', limit: pageSize(page.limit) })
    .map((row) => toRecord(db, row));
}

export function leaseSummary(db: Database): LeaseSummary {
  const totals = selectLeaseTotals.get(db, {}) ?? {
    files: 0,
    nextExpiryAt: null,
    unrenewedFiles: 0,
  };
  const rows = totals.unrenewedFiles > 0 ? selectUnrenewed.all(db, {}) : [];
  return { ...totals, unrenewed: rows.map((row) => toRecord(db, row)) };
}

function leaseColumns(lease: Lease): Pick<Row, 'renewed_at' | 'expires_at' | 'unrenewed'> {
  return {
    renewed_at: lease.renewedAt,
    expires_at: lease.expiresAt,
    unrenewed: lease.unrenewed.length > 0 ? JSON.stringify(lease.unrenewed) : null,
  };
}

function toRecord(db: Database, row: Row): FileRecord {
  const what = `the lease of file ${row.storage_index}`;
  return {
    storageIndex: row.storage_index,
    verifyCap: row.verify_cap,
    label: row.label,
    lease: {
      renewedAt: row.renewed_at,
      expiresAt: row.expires_at,
      unrenewed: parseStored(db, row.unrenewed ?? '[]', isTextList, what),
    },
  };
}
