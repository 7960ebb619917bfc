import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import { parseCap, verifyCapOf, type VerifyCap } from '../../format/cap.js';
import { geometryOf } from '../../format/geometry.js';
import { itemsOf, kysely, pageSize, statement, type Bind } from '../statement.js';
import type { Tables } from '../tables.js';
import { decodeLayout, decodeShape, encodeLayout } from './layout-codec.js';
import type {
  FileLayout,
  Holding,
  LaidOutFile,
  LayoutFinding,
  LayoutGroup,
  LayoutQuery,
  ReaderFinding,
} from './layout-journal.js';

type Row = Tables['layouts'];

const USUAL_SEGMENT_SIZE = 2 ** 20;

const selectLayout = statement((bind: Bind<{ storageIndex: string }>) =>
  kysely.selectFrom('layouts').selectAll().where('storage_index', '=', bind('storageIndex')),
);

const selectCap = statement((bind: Bind<{ storageIndex: string }>) =>
  kysely.selectFrom('files').select('verify_cap').where('storage_index', '=', bind('storageIndex')),
);

const replaceLayout = statement((bind: Bind<Row>) =>
  kysely.replaceInto('layouts').values({
    storage_index: bind('storage_index'),
    shape: bind('shape'),
    share_bytes: bind('share_bytes'),
    details: bind('details'),
  }),
);

const deleteRow = statement((bind: Bind<{ storageIndex: string }>) =>
  kysely.deleteFrom('layouts').where('storage_index', '=', bind('storageIndex')),
);

const groups = kysely
  .selectFrom('layouts')
  .select(({ fn }) => [
    'shape',
    fn.countAll<number>().as('files'),
    fn.sum<number>('share_bytes').as('shareBytes'),
  ])
  .groupBy('shape');

const selectGroups = statement(() => groups);

/** Most files of a home are in its one vault, so those outside it are far quicker to count. */
const selectGroupsOutside = statement((bind: Bind<{ space: string }>) =>
  groups.where(
    'storage_index',
    'in',
    sql<string>`(
      select storage_index from layouts
      except select key from notes where space = ${bind('space')}
      order by 1 limit -1
    )`,
  ),
);

const selectPage = statement((bind: Bind<{ after: string; shapes: string; limit: number }>) =>
  kysely
    .selectFrom('layouts')
    .innerJoin('files', 'files.storage_index', 'layouts.storage_index')
    .selectAll('layouts')
    .select(['verify_cap', 'label'])
    .where('layouts.storage_index', '>', bind('after'))
    .where(sql<boolean>`(${bind('shapes')} = 'null' or shape in ${itemsOf(bind('shapes'))})`)
    .orderBy('layouts.storage_index')
    .limit(bind('limit')),
);

export function findLayout(db: Database, storageIndex: string): FileLayout | undefined {
  const row = selectLayout.get(db, { storageIndex });
  return row && decodeLayout(db, row);
}

export function groupLayouts(db: Database, space: string | undefined): LayoutGroup[] {
  const rows =
    space === undefined ? selectGroups.all(db, {}) : selectGroupsOutside.all(db, { space });
  return rows.map((row) => ({ ...row, layout: decodeShape(db, row.shape) }));
}

export function listLayouts(db: Database, query: LayoutQuery): LaidOutFile[] {
  const { after = '', shapes = null, limit } = query;
  const rows = selectPage.all(db, {
    after,
    shapes: JSON.stringify(shapes),
    limit: pageSize(limit),
  });
  return rows.map((row) => ({
    storageIndex: row.storage_index,
    verifyCap: row.verify_cap,
    label: row.label,
    layout: decodeLayout(db, row),
  }));
}

export function deleteLayout(db: Database, storageIndex: string): void {
  deleteRow.run(db, { storageIndex });
}

export function saveLayout(db: Database, row: Row | undefined): void {
  if (row) replaceLayout.run(db, row);
}

/** The row that a finding leads to. Undefined if it changes nothing. */
export function rowAfterFinding(db: Database, finding: LayoutFinding): Row | undefined {
  const { storageIndex, time, unasked } = finding;
  return changedRow(db, storageIndex, emptyLayoutOf, ({ holders: earlier }) => [
    ...finding.holders.map(({ id, shares, wasRead = false }): Holding => {
      const known = earlier.find(
        (holder) => holder.id === id && holder.shares.some((share) => shares.includes(share)),
      );
      return known && !wasRead ? { ...known, shares } : { id, shares, readAt: time, wasRead };
    }),
    ...earlier.filter(
      ({ id }) => unasked.includes(id) && !finding.holders.some((holder) => holder.id === id),
    ),
  ]);
}

/** The same for a reader, which only takes copies away: what a server lists may be corrupt. */
export function rowAfterReader(
  db: Database,
  storageIndex: string,
  { corrupt = [], listings = [] }: ReaderFinding,
): Row | undefined {
  const remains = (id: string, share: number): boolean =>
    !corrupt.some((copy) => copy.server === id && copy.share === share) &&
    !listings.some((listing) => listing.id === id && !listing.shares.includes(share));
  return changedRow(db, storageIndex, undefined, ({ holders }) =>
    holders.map((holder) => ({
      ...holder,
      shares: holder.shares.filter((share) => remains(holder.id, share)),
    })),
  );
}

function changedRow(
  db: Database,
  storageIndex: string,
  firstLayout: typeof emptyLayoutOf | undefined,
  change: (layout: FileLayout) => Holding[],
): Row | undefined {
  const row = selectLayout.get(db, { storageIndex });
  const layout = row ? decodeLayout(db, row) : firstLayout?.(db, storageIndex);
  if (!layout) return undefined;
  const columns = encodeLayout({ ...layout, holders: change(layout) });
  const isSame = columns.shape === row?.shape && columns.details === row.details;
  return isSame ? undefined : { storage_index: storageIndex, ...columns };
}

function emptyLayoutOf(db: Database, storageIndex: string): FileLayout | undefined {
  const file = selectCap.get(db, { storageIndex });
  const cap = file && readableCap(file.verify_cap);
  if (!cap) return undefined;
  const { shareBytes } = geometryOf({ ...cap, segmentSize: USUAL_SEGMENT_SIZE });
  return { needed: cap.needed, total: cap.total, shareBytes, holders: [] };
}

/** A damaged cap must not fail a commit. Its file gets no layout, and the next check names it. */
function readableCap(text: string): VerifyCap | undefined {
  try {
    return verifyCapOf(parseCap(text));
  } catch {
    return undefined;
  }
}
