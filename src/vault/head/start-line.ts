/* The first head of a line is written without a quorum of any earlier one. */
import { randomBytes } from 'node:crypto';
import { invariant, WaybillError } from '../../errors.js';
import type { VaultContext } from '../context.js';
import { tooFewServersError } from './head-errors.js';
import {
  newBallot,
  newCommitId,
  withCommit,
  type Ancestor,
  type Head,
  type HeadRecord,
  type StoredHead,
} from './head.js';
import type { HeadReading } from './judge-round.js';
import { ancestorsOf, FIRST_LINE, hasNewHead } from './lineage.js';
import {
  covers,
  highestBallot,
  isOutranked,
  writeQuorum,
  type HeadReply,
  type Round,
} from './quorum.js';

/** What the first head of a line says of the vault's content and its writer. */
export type LineContent = Omit<Head, 'line' | 'ancestors' | 'members' | 'nextMembers' | 'grid'>;

/** Writes the first head of a new vault. */
export async function createHead(context: VaultContext, writer: string): Promise<void> {
  const content = {
    writer,
    version: 1,
    nameChanges: 0,
    treeVersion: 0,
    layoutVersion: 0,
    salvagedAt: 0,
    historyStart: 0,
    commits: [],
    segments: [],
    tail: [],
  };
  const head = headOf(context, content, FIRST_LINE, []);
  const isWritten = await writeFirstHead(context, { ballot: newBallot(1), head });
  invariant(isWritten, 'a new key to have no records');
}

/** Goes on from the newest head in reach, on this home's servers. The old line's later commits stay. */
export async function forceHead(
  context: VaultContext,
  { head, round }: HeadReading,
  writer: string,
): Promise<void> {
  const content = { ...head, writer, version: head.version + 1 };
  if (await startLine(context, round, content, { hasLosses: false })) return;
  throw new WaybillError('UPLOAD_BUSY', 'Another process changed this vault just now. Try again.');
}

/** Throws unless a majority of this home's servers are among the replies. */
export function requireOwnQuorum({ servers }: VaultContext, round: Round): void {
  const members = servers.wantedMembers;
  if (!covers(round.replies, members, writeQuorum)) throw tooFewServersError(round, members.length);
}

/**
 * Starts a line that takes in every head of `seen`, with this home's servers as its members. It
 * resolves to false if the servers have another head by now.
 */
export async function startLine(
  context: VaultContext,
  seen: Round,
  content: LineContent,
  losses: { readonly hasLosses: boolean },
): Promise<boolean> {
  requireOwnQuorum(context, seen);
  const rounds = context.memory.marks.map(({ round }) => round);
  const ballot = newBallot(Math.max(highestBallot(seen.replies)[0], ...rounds) + 1);
  // The ballot comes first, so that a writer of the old line either is seen here, or sees it.
  const fenced = await writeEverywhere(context, { ballot, head: null });
  if (!fenced || hasNewHead(seen.replies, fenced)) return false;
  const line = `line-${randomBytes(6).toString('base64url')}`;
  const head = headOf(context, content, line, ancestorsOf(seen.replies, fenced, losses));
  return writeFirstHead(context, { ballot, head });
}

async function writeFirstHead(context: VaultContext, record: StoredHead): Promise<boolean> {
  const replies = await writeEverywhere(context, record);
  if (!replies) return false;
  await context.memory.noteCommit(record);
  await context.servers.pruner.prune(record, replies, { waitsForAll: true });
  return true;
}

/** Resolves to undefined if another process has a higher ballot. */
async function writeEverywhere(
  context: VaultContext,
  record: HeadRecord,
): Promise<readonly HeadReply[] | undefined> {
  const { servers } = context;
  const members = servers.wantedMembers;
  const round = await servers.write(record, (replies) => covers(replies, members, writeQuorum));
  const { replies } = round;
  if (!covers(replies, members, writeQuorum)) {
    context.logWrite(record, round, 'no quorum');
    await servers.pruner.pruneUncommitted(replies);
    throw tooFewServersError(round, members.length);
  }
  const isAccepted = !isOutranked(record, replies);
  context.logWrite(record, round, isAccepted ? 'accepted' : 'outranked');
  return isAccepted ? replies : undefined;
}

function headOf(
  { servers, runtime }: VaultContext,
  content: LineContent,
  line: string,
  ancestors: readonly Ancestor[],
): Head {
  return {
    ...content,
    line,
    ancestors,
    members: servers.wantedMembers,
    nextMembers: null,
    grid: runtime.grid,
    commits: withCommit(content.commits, newCommitId()),
  };
}
