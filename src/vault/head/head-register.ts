/*
 * The head is one value that many processes read and change, on servers that offer no
 * compare-and-swap and may act on a request long after it was given up. This is Disk Paxos.
 *
 * A process first writes a ballot above all that it has seen, and then reads. If a quorum shows no
 * higher ballot, the newest head that it read includes every acknowledged commit. To commit, it
 * writes the next head under its ballot, and again reads a quorum for a higher one. Of any two
 * processes, at least one sees the other and starts again. No clock decides anything.
 */
import { backoffMs } from '../../base/backoff.js';
import { sleep, type Clock } from '../../base/clock.js';
import { ignoreError } from '../../base/ignore-error.js';
import { WaybillError } from '../../errors.js';
import type { GridDescription } from '../../runtime/grid-description.js';
import { noQuorumError } from './head-errors.js';
import type { HeadMemory } from './head-memory.js';
import type { HeadReader } from './head-reader.js';
import type { HeadServers } from './head-servers.js';
import {
  newBallot,
  newCommitId,
  withCommit,
  type Head,
  type HeadRecord,
  type StoredHead,
} from './head.js';
import { isCertain } from './judge-round.js';
import { tipsOf } from './lineage.js';
import {
  covers,
  hasQuorum,
  highestBallot,
  isOutranked,
  nextMembership,
  writeQuorum,
  type HeadReply,
  type Round,
} from './quorum.js';
import type { PrunedServer } from './record-pruner.js';
import { retryIfCollected } from './retry-if-collected.js';

const MAX_CONFLICTS = 100;
const CONFLICT_BACKOFF = { firstMs: 4, maxMs: 2000 };

export type WriteOutcome = 'accepted' | 'outranked' | 'no quorum';

export interface HeadRegisterDeps {
  /** The vault's name in this home, for messages. */
  readonly name: string;
  readonly servers: HeadServers;
  readonly reader: HeadReader;
  readonly memory: HeadMemory;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** This home's servers and settings. */
  readonly grid: GridDescription;
  /** Hears of every record that was written. */
  onWrite(record: HeadRecord, round: Round, outcome: WriteOutcome): void;
}

interface Applied<Result> {
  readonly head: Head;
  readonly result: Result;
}

export interface Change<Result> {
  /** Throws if this process may not change that head. */
  authorize(head: Head): Promise<void>;
  /** It is called again, on a later head, after each conflict. */
  apply(head: Head, version: number): Promise<Applied<Result>>;
}

/** The ballot that a process last found to be the highest, and the newest head under it. */
type Lead = StoredHead & { readonly isCommitted: boolean };

/** Commits a vault's head. Call `commit` once at a time. */
export class HeadRegister {
  /** The servers that have answered since the last commit, and what they keep. */
  pruned: readonly PrunedServer[] = [];
  readonly #deps: HeadRegisterDeps;
  #leading: Lead | undefined;
  #answering: readonly HeadReply[] = [];

  constructor(deps: HeadRegisterDeps) {
    this.#deps = deps;
  }

  /** Resolves once the change is on a write quorum. If it rejects, the change may still take effect. */
  async commit<Result>(change: Change<Result>): Promise<Applied<Result>> {
    const { reader, clock, signal } = this.#deps;
    const results = new Map<string, { readonly result: Result }>();
    for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
      const committed = await reader.outlastOutage(() => this.#tryCommit(change, results));
      if (committed) return committed;
      if (conflicts === 0) continue;
      await sleep(clock, backoffMs(conflicts - 1, clock.random(), CONFLICT_BACKOFF), signal);
      signal.throwIfAborted();
    }
    throw new WaybillError('UPLOAD_BUSY', 'Other processes keep changing this vault. Try again.');
  }

  /** Whether the members differ from this home's servers, so that further commits would change them. */
  get isChangingMembers(): boolean {
    const head = this.#leading?.head;
    return head !== undefined && (head.nextMembers ?? this.#newMembers(head)) !== null;
  }

  async #tryCommit<Result>(
    change: Change<Result>,
    results: Map<string, { readonly result: Result }>,
  ): Promise<Applied<Result> | undefined> {
    const { reader, servers, grid } = this.#deps;
    const wasLeading = this.#leading;
    const leading = wasLeading ?? (await this.#takeLead(change));
    if (!leading) return undefined;
    // Whatever goes wrong from here on, this ballot must not be used for another head of this version.
    this.#leading = undefined;
    const { ballot, head: previous, isCommitted } = leading;
    const version = previous.version + 1;
    const earlier = previous.commits.map((id) => results.get(id)).find(Boolean);
    const applyTo = async ({ head }: { head: Head }): Promise<Applied<Result> | undefined> => {
      // A newer head needs a new ballot, so the commit starts again.
      if (head !== previous) return undefined;
      await change.authorize(previous);
      return earlier ? { ...earlier, head: previous } : change.apply(previous, version);
    };
    // The head that this process remembers may be old, and so it may be refused in error.
    const applied = wasLeading
      ? await applyTo(leading).catch(ignoreError)
      : await retryIfCollected<{ head: Head }, Applied<Result> | undefined>(
          leading,
          () => reader.read(),
          applyTo,
        );
    if (!applied) return undefined;
    const id = newCommitId();
    results.set(id, applied);

    const head = {
      ...applied.head,
      ...nextMembership(previous, isCommitted, this.#newMembers(previous)),
      grid: servers.areAllIdentified ? grid : previous.grid,
      version,
      commits: withCommit(previous.commits, id),
    };
    const record = { ballot, head };
    const quorum = {
      members: previous.members,
      nextMembers: previous.nextMembers ?? head.nextMembers,
    };
    const replies = await this.#write(record, quorum, (all) =>
      hasQuorum(all, quorum, writeQuorum, record),
    );
    if (!replies) return undefined;
    this.#leading = { ...record, isCommitted: true };
    reader.isPatient = true;
    // The commit stands whatever becomes of this, and the next one deletes what is left.
    this.pruned = (await servers.pruner.prune(record, replies).catch(ignoreError)) ?? [];
    return { head, result: applied.result };
  }

  async #takeLead(change: Change<unknown>): Promise<Lead | undefined> {
    const { reader, memory } = this.#deps;
    const { head, doubt, obstacle, round } = await reader.readOnce(writeQuorum);
    // A head that is only one of several, or out of date, does not say who the writer is.
    if (doubt && obstacle !== 'no quorum') throw doubt;
    await change.authorize(head);
    if (doubt) throw doubt;
    const ballot = newBallot(highestBallot(round.replies)[0] + 1);
    const { marks } = memory;
    const replies = await this.#write({ ballot, head: null }, head, (all) =>
      isCertain(all, writeQuorum, marks),
    );
    const [newest] = tipsOf(replies ?? []);
    return newest && { ballot, head: newest.head, isCommitted: false };
  }

  /** Resolves to undefined if another process has a higher ballot, or another line has turned up. */
  async #write(
    record: HeadRecord,
    quorum: Pick<Head, 'members'>,
    isQuorum: (replies: readonly HeadReply[]) => boolean,
  ): Promise<readonly HeadReply[] | undefined> {
    const { name, servers } = this.#deps;
    const outcomeOf = (replies: readonly HeadReply[]): WriteOutcome => {
      if (isOutranked(record, replies) || tipsOf(replies).length > 1) return 'outranked';
      return isQuorum(replies) ? 'accepted' : 'no quorum';
    };
    const round = await servers.write(record, (replies) => outcomeOf(replies) !== 'no quorum');
    const { replies } = round;
    const outcome = outcomeOf(replies);
    this.#deps.onWrite(record, round, outcome);
    this.#answering = replies;
    if (outcome !== 'no quorum') return outcome === 'accepted' ? replies : undefined;
    await servers.pruner.pruneUncommitted(replies);
    throw noQuorumError(name, round, quorum, writeQuorum);
  }

  /** This home's servers, if they are not the members yet and a quorum of them is answering. */
  #newMembers({ members }: Head): string[] | null {
    const { wantedMembers: wanted, areAllIdentified } = this.#deps.servers;
    const isSame = JSON.stringify(wanted) === JSON.stringify(members);
    return !isSame && areAllIdentified && covers(this.#answering, wanted, writeQuorum)
      ? wanted
      : null;
  }
}
