import type { ServerFailure } from '../../health/results.js';
import type { GridServer } from '../../storage/grid-server.js';
import {
  compareBallots,
  compareRecords,
  hasHead,
  type Ballot,
  type Head,
  type HeadRecord,
} from './head.js';

/** What one server held when it was asked. */
export interface HeadReply {
  readonly server: GridServer;
  /** By id. Null for a record that is torn, damaged or forged. */
  readonly records: ReadonlyMap<number, HeadRecord | null>;
}

/** The outcome of asking every server once. */
export interface Round<Reply = HeadReply> {
  readonly replies: readonly Reply[];
  readonly failures: readonly RoundFailure[];
}

export interface RoundFailure extends ServerFailure {
  readonly isFull: boolean;
}

/** A majority. Any two writes meet on a server. */
export function writeQuorum(members: number): number {
  return Math.floor(members / 2) + 1;
}

/** The fewest servers among which one has every acknowledged write. */
export function readQuorum(members: number): number {
  return members - writeQuorum(members) + 1;
}

export function highestBallot(replies: readonly HeadReply[]): Ballot {
  const ballots = recordsOf(replies).map(({ ballot }) => ballot);
  return ballots.sort(compareBallots).at(-1) ?? [0, ''];
}

export function isOutranked({ ballot }: HeadRecord, replies: readonly HeadReply[]): boolean {
  return compareBallots(highestBallot(replies), ballot) > 0;
}

/**
 * Whether the replies are a quorum of a head's members. A member counts only if it holds a head
 * besides `ownRecord`. One that holds none was wiped or damaged, and may have forgotten a commit.
 */
export function hasQuorum(
  replies: readonly HeadReply[],
  { members, nextMembers }: Pick<Head, 'members' | 'nextMembers'>,
  quorumOf: (members: number) => number,
  ownRecord?: HeadRecord,
): boolean {
  const remembering = replies.filter(({ records }) =>
    [...records.values()].some((record) => hasHead(record) && record !== ownRecord),
  );
  return (
    covers(remembering, members, quorumOf) &&
    (!nextMembers || covers(replies, nextMembers, quorumOf))
  );
}

export function covers(
  replies: readonly Pick<HeadReply, 'server'>[],
  members: readonly string[],
  quorumOf: (members: number) => number,
): boolean {
  const answered = new Set(replies.map(({ server }) => server.storage.traits.identity));
  return members.filter((member) => answered.has(member)).length >= quorumOf(members.length);
}

/**
 * The members of the head after this one. They change in two commits, each of which needs a quorum
 * of both the old and the new, and builds on a head that is known to be committed.
 */
export function nextMembership(
  { members, nextMembers }: Head,
  isCommitted: boolean,
  wanted: readonly string[] | null,
): Pick<Head, 'members' | 'nextMembers'> {
  if (!isCommitted) return { members, nextMembers };
  return nextMembers
    ? { members: nextMembers, nextMembers: null }
    : { members, nextMembers: wanted };
}

function recordsOf(replies: readonly HeadReply[]): HeadRecord[] {
  return replies.flatMap(({ records }) =>
    [...records.values()].filter((record) => record !== null),
  );
}

/** Whether a server has this record, under any id. */
export function holds({ records }: HeadReply, wanted: HeadRecord): boolean {
  return [...records.values()].some((record) => record && compareRecords(record, wanted) === 0);
}
