import { compareRecords, hasHead, type StoredHead } from './head.js';
import { replaces } from './lineage.js';
import type { HeadReply } from './quorum.js';

/**
 * The records that one server can do without. It keeps its highest ballot, the newest head of each
 * line, and one head to fall back on: `served`, which is committed and whose catalogue it holds, or
 * else its oldest. This needs no commit, so failed commits leave no pile. Damaged records are left.
 */
export function obsoleteRecords({ server, records }: HeadReply, served?: StoredHead): number[] {
  const holder = server.storage.traits.identity;
  // Copies of one head are ordered by id, so that all processes keep the same one.
  const newestFirst = [...records]
    .flatMap(([id, record]) => (record ? [{ id, record }] : []))
    .sort((a, b) => compareRecords(b.record, a.record) || b.id - a.id);
  const heads = newestFirst.flatMap(({ id, record }) => (hasHead(record) ? [{ id, record }] : []));
  const tips: typeof heads = [];
  for (const held of heads) {
    const isCovered = tips.some(
      ({ record }) =>
        compareRecords(record, held.record) === 0 || replaces(record, held.record, holder),
    );
    if (!isCovered) tips.push(held);
  }
  const wanted = served ?? heads.at(-1)?.record;
  const fallback = heads.find(({ record }) => wanted && compareRecords(record, wanted) === 0);
  const kept = [newestFirst[0], fallback, ...tips].map((held) => held?.id);
  return newestFirst.map(({ id }) => id).filter((id) => !kept.includes(id));
}

export function damagedRecords({ records }: HeadReply): number[] {
  return [...records].flatMap(([id, record]) => (record ? [] : [id]));
}
