/*
 * Commits order the heads of one line. A salvage or a forced take-over starts a new line without a
 * quorum of the old, so the old may go on elsewhere. A head of another line is given up only if the
 * new line has taken it in. Otherwise the vault is forked, and both are kept until a salvage.
 */
import {
  compareRecords,
  hasHead,
  type Ancestor,
  type Head,
  type HeadPosition,
  type StoredHead,
} from './head.js';
import type { HeadReply } from './quorum.js';

/** The line of a new vault. */
export const FIRST_LINE = '0';
/** A head of a line that has been forgotten counts as a fork. */
const MAX_ANCESTORS = 32;

/** A head, and the identity of a server that holds it. */
interface HeldHead {
  readonly record: StoredHead;
  readonly holder: string;
}

export function positionOf({ ballot, head }: StoredHead): HeadPosition {
  return { line: head.line, round: ballot[0], version: head.version };
}

/** Both must be on one line. */
export function isBefore(a: HeadPosition, b: HeadPosition): boolean {
  return a.round < b.round || (a.round === b.round && a.version < b.version);
}

/** Whether a head has every acknowledged change of an older one on this server. */
export function replaces(newer: StoredHead, older: StoredHead, holder: string): boolean {
  if (compareRecords(newer, older) <= 0) return false;
  if (newer.head.line === older.head.line) return true;
  const ancestor = newer.head.ancestors.find(({ line }) => line === older.head.line);
  if (ancestor) {
    const isTakenIn = !isBefore(ancestor, positionOf(older));
    if (!ancestor.servers.includes(holder)) return isTakenIn && !ancestor.hasLosses;
    // The former writer writes one more head before it sees the ballot, and never acknowledges it.
    return isTakenIn || older.head.version <= ancestor.version + 1;
  }
  // Format 1 recorded no ancestors, but its recent commits may show one.
  const lastCommit = older.head.commits.at(-1);
  const isKnown = lastCommit === undefined || newer.head.commits.includes(lastCommit);
  return isKnown && areOfFormat1(newer.head, older.head);
}

/** Whether a head is at a position or beyond it. */
export function hasReached(record: StoredHead, position: HeadPosition): boolean {
  const own = positionOf(record);
  if (own.line === position.line) return !isBefore(own, position);
  const ancestor = record.head.ancestors.find(({ line }) => line === position.line);
  if (ancestor) return !isBefore(ancestor, position);
  return areOfFormat1(own, position) && own.round > position.round;
}

/** Whether a head's recent commits prove that it was not built on this commit of its line. */
export function lacksCommit(head: Head, version: number, commit: string): boolean {
  return head.version - version < head.commits.length && !head.commits.includes(commit);
}

/** Every different head in the replies, newest first. */
export function distinctHeads(replies: readonly HeadReply[]): StoredHead[] {
  return withoutRepeats(heldHeads(replies).map(({ record }) => record));
}

/** The heads that no other replaces, newest first. There are several if the vault is forked. */
export function tipsOf(replies: readonly HeadReply[]): StoredHead[] {
  const held = heldHeads(replies);
  const tips = held.filter(
    ({ record, holder }) => !held.some((other) => replaces(other.record, record, holder)),
  );
  return withoutRepeats(tips.map(({ record }) => record));
}

/** The ancestors of a new line that takes in every head of the replies, and whose ballot `fenced` took. */
export function ancestorsOf(
  replies: readonly HeadReply[],
  fenced: readonly HeadReply[],
  { hasLosses }: { readonly hasLosses: boolean },
): Ancestor[] {
  const byLine = new Map<string, Ancestor>();
  const heads = distinctHeads(replies).toReversed();
  for (const ancestor of heads.flatMap(({ head }) => head.ancestors)) {
    byLine.set(ancestor.line, ancestor);
  }
  const answered = fenced
    .filter(({ server }) => replies.some((reply) => reply.server === server))
    .map(({ server }) => server.storage.traits.identity);
  for (const position of heads.map(positionOf)) {
    const known = byLine.get(position.line);
    const servers = [...new Set([...(known?.servers ?? []), ...answered])];
    const furthest = known && isBefore(position, known) ? known : position;
    byLine.delete(position.line);
    byLine.set(position.line, { ...furthest, servers, hasLosses });
  }
  return [...byLine.values()].slice(-MAX_ANCESTORS);
}

/** Whether the later replies have a head with changes that no head of the earlier ones has. */
export function hasNewHead(earlier: readonly HeadReply[], later: readonly HeadReply[]): boolean {
  const known = distinctHeads(earlier);
  return heldHeads(later).some(
    ({ record, holder }) =>
      !known.some((head) => compareRecords(head, record) === 0 || replaces(head, record, holder)),
  );
}

function heldHeads(replies: readonly HeadReply[]): HeldHead[] {
  const held = replies.flatMap(({ server, records }) => {
    const holder = server.storage.traits.identity;
    return [...records.values()].filter(hasHead).map((record) => ({ record, holder }));
  });
  return held.sort((a, b) => compareRecords(b.record, a.record));
}

function withoutRepeats(sorted: readonly StoredHead[]): StoredHead[] {
  return sorted.filter((record, index) => {
    const previous = sorted[index - 1];
    return !previous || compareRecords(previous, record) !== 0;
  });
}

/** Later lines have names with a letter. */
function areOfFormat1(...heads: readonly { readonly line: string }[]): boolean {
  return heads.every(({ line }) => /^\d+$/.test(line));
}
