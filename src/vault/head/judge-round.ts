import type { WaybillError } from '../../errors.js';
import { forkedError, noHeadError, noQuorumError, rolledBackError } from './head-errors.js';
import { isBehindMarks, type HeadMark } from './head-memory.js';
import type { Head, StoredHead } from './head.js';
import { tipsOf } from './lineage.js';
import { hasQuorum, type HeadReply, type Round } from './quorum.js';

type QuorumOf = (members: number) => number;

/** What a round says of the head. */
export interface HeadReading {
  readonly record: StoredHead;
  readonly head: Head;
  /** Why it may be out of date, if it may. */
  readonly doubt: WaybillError | null;
  readonly obstacle: Obstacle | null;
  readonly round: Round;
}

/** What keeps a head from being certain. */
export type Obstacle = 'forked' | 'no quorum' | 'rolled back';

/** Whether the replies leave no doubt about the head. */
export function isCertain(
  replies: readonly HeadReply[],
  quorumOf: QuorumOf,
  marks: readonly HeadMark[],
): boolean {
  const [record, ...others] = tipsOf(replies);
  return record !== undefined && obstacleTo(record, others, replies, quorumOf, marks) === null;
}

/** It throws if the round found no head. Of a forked vault, it gives the line that this home knows. */
export function readingOf(
  vault: string,
  round: Round,
  quorumOf: QuorumOf,
  marks: readonly HeadMark[],
): HeadReading {
  const tips = tipsOf(round.replies);
  const record = tips.find(({ head }) => head.line === marks.at(-1)?.line) ?? tips[0];
  if (!record) throw noHeadError(round);
  const { head } = record;
  const others = tips.filter((tip) => tip !== record);
  const obstacle = obstacleTo(record, others, round.replies, quorumOf, marks);
  let doubt = null;
  if (obstacle === 'forked') doubt = forkedError(vault, round, tips);
  if (obstacle === 'rolled back') doubt = rolledBackError(vault, round);
  if (obstacle === 'no quorum') doubt = noQuorumError(vault, round, head, quorumOf);
  return { record, head, doubt, obstacle, round };
}

function obstacleTo(
  record: StoredHead,
  others: readonly StoredHead[],
  replies: readonly HeadReply[],
  quorumOf: QuorumOf,
  marks: readonly HeadMark[],
): Obstacle | null {
  if (others.length > 0) return 'forked';
  if (!hasQuorum(replies, record.head, quorumOf)) return 'no quorum';
  return isBehindMarks(record, marks) ? 'rolled back' : null;
}
