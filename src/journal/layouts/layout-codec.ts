/*
 * A layout is stored in two parts. Its shape numbers the shares in the order in which the servers
 * have them, so that most files of a grid have the same shape and SQLite can count them. Its details
 * give the true numbers, and the times.
 */
import type { Database } from 'better-sqlite3';
import * as z from 'zod/mini';
import { parseBySchema } from '../stored-json.js';
import type { Tables } from '../tables.js';
import type { FileLayout, Layout } from './layout-journal.js';

type Columns = Omit<Tables['layouts'], 'storage_index'>;

const NUMBERS = z.array(z.number());
const SHAPE = z.tuple([z.number(), z.number(), z.array(z.tuple([z.string(), NUMBERS]))]);
/** The true share numbers, each holder's `readAt`, and the positions of the holders that were read. */
const DETAILS = z.tuple([NUMBERS, NUMBERS, NUMBERS]);

export function encodeLayout({ needed, total, holders, shareBytes }: FileLayout): Columns {
  const sorted = holders
    .filter(({ shares }) => shares.length > 0)
    .map((holder) => ({ ...holder, shares: holder.shares.toSorted((left, right) => left - right) }))
    .sort((left, right) => (left.id < right.id ? -1 : 1));
  const numbers = [...new Set(sorted.flatMap(({ shares }) => shares))];
  const renumbered = sorted.map(({ id, shares }) => [
    id,
    shares.map((one) => numbers.indexOf(one)),
  ]);
  const times = sorted.map(({ readAt }) => Math.floor(readAt));
  const read = sorted.flatMap(({ wasRead }, position) => (wasRead ? [position] : []));
  return {
    shape: JSON.stringify([needed, total, renumbered]),
    share_bytes: shareBytes,
    details: JSON.stringify([numbers, times, read]),
  };
}

export function decodeShape(db: Database, shape: string): Layout {
  const [needed, total, holders] = parseBySchema(db, shape, SHAPE, 'the layout of a file');
  return { needed, total, holders: holders.map(([id, shares]) => ({ id, shares })) };
}

export function decodeLayout(db: Database, columns: Columns): FileLayout {
  const { needed, total, holders } = decodeShape(db, columns.shape);
  const [numbers, times, read] = parseBySchema(
    db,
    columns.details,
    DETAILS,
    'the layout of a file',
  );
  return {
    needed,
    total,
    shareBytes: columns.share_bytes,
    holders: holders.map(({ id, shares }, position) => ({
      id,
      shares: shares.map((share) => numbers[share] ?? share),
      readAt: times[position] ?? 0,
      wasRead: read.includes(position),
    })),
  };
}
