/*
 * The head is one value that many processes read and change, on servers that offer no
 * compare-and-swap and may act on a request long after it was given up. This is Disk Paxos.
 *
 * A process first writes a ballot above all that it has seen, and then reads. If a quorum shows no
 * higher ballot, the newest head that it read includes every acknowledged commit. To commit, it
 * writes the next head under its ballot, and again reads a quorum for a higher one. Of any two
 * processes, at least one sees the other and starts again. No clock decides anything.
 */
import { randomBytes } from 'node:crypto';
import { backoffMs } from '../../base/backoff.js';
import { sleep, type Clock } from '../../base/clock.js';
import { ignoreError } from '../../base/ignore-error.js';
import { hasCode, WaybillError } from '../../errors.js';
import { noHeadError, noQuorumError, rolledBackError } from './head-errors.js';
import type { HeadServers } from './head-servers.js';
import { compareBallots, newBallot, type Ballot, type Head, type HeadRecord } from './head.js';
import {
  covers,
  hasQuorum,
  highestBallot,
  isBehind,
  newestHead,
  nextMembership,
  readQuorum,
  writeQuorum,
  type HeadPosition,
  type HeadReply,
  type Round,
  type StoredHead,
} from './quorum.js';
import { retryIfCollected } from './retry-if-collected.js';

const REMEMBERED_COMMITS = 32;
const MAX_CONFLICTS = 100;
const CONFLICT_BACKOFF = { firstMs: 4, maxMs: 2000 };
const OUTAGE_BACKOFF = { firstMs: 250, maxMs: 4000 };
const MIN_TRIES = 3;
/** A forced take-over jumps this far, so that it outranks the heads of servers that it cannot see. */
const FORCED_ROUNDS = 1_000_000_000;

export interface HeadRegisterDeps {
  readonly servers: HeadServers;
  readonly clock: Clock;
  readonly patienceMs: number;
  readonly signal: AbortSignal;
  /** The last commit of this home. No later read may go behind it. */
  readonly lastCommit: HeadPosition | undefined;
  /** Hears of every record that was written. */
  onWrite(record: HeadRecord, round: Round, outcome: 'accepted' | 'outranked' | 'no quorum'): void;
}

/** A head that was read. If it may be out of date, `doubt` says why. */
export interface HeadReading {
  readonly head: Head;
  readonly doubt: WaybillError | null;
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

/** Reads and commits a vault's head. Call `commit` once at a time. */
export class HeadRegister {
  readonly #deps: HeadRegisterDeps;
  /** The ballot that this process last found to be the highest, and the newest head under it. */
  #leading: (StoredHead & { readonly isCommitted: boolean }) | undefined;
  #lastCommit: HeadPosition;
  #hasCommitted = false;
  #answering: readonly HeadReply[] = [];

  constructor(deps: HeadRegisterDeps) {
    this.#deps = deps;
    this.#lastCommit = deps.lastCommit ?? [0, 0];
  }

  async read(): Promise<HeadReading> {
    let latest: HeadReading | undefined;
    const readSurely = async (): Promise<HeadReading> => {
      latest = (await this.#readOnce(readQuorum)).reading;
      if (latest.doubt) throw latest.doubt;
      return latest;
    };
    try {
      return await this.#outlastOutage(readSurely);
    } catch (error) {
      if (latest && hasCode(error, 'NO_QUORUM')) return latest;
      throw error;
    }
  }

  /** Reads once. The reading has a doubt unless a commit would find its quorum. */
  async readForChange(): Promise<HeadReading> {
    return (await this.#readOnce(writeQuorum)).reading;
  }

  /** Resolves once the change is on a write quorum. If it rejects, the change may still take effect. */
  async commit<Result>(change: Change<Result>): Promise<{ head: Head; result: Result }> {
    const results = new Map<string, { readonly result: Result }>();
    for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
      const committed = await this.#outlastOutage(() => this.#tryCommit(change, results));
      if (committed) return committed;
      if (conflicts === 0) continue;
      await this.#backOff(conflicts - 1, CONFLICT_BACKOFF);
    }
    throw new WaybillError('UPLOAD_BUSY', 'Other processes keep changing this vault. Try again.');
  }

  /** Whether the members differ from this home's servers, so that further commits would change them. */
  get isChangingMembers(): boolean {
    const head = this.#leading?.head;
    return head !== undefined && (head.nextMembers ?? this.#newMembers(head)) !== null;
  }

  /** Writes the first head of a new vault. */
  async create(writer: string): Promise<void> {
    const counts = { version: 0, nameChanges: 0, treeVersion: 0, layoutVersion: 0 };
    await this.#impose(1, { ...counts, writer, commits: [], segments: [], tail: [] });
  }

  /** Starts again from the newest head in reach, on this home's servers. Later commits are lost. */
  async force(writer: string): Promise<void> {
    const { reading, ballot } = await this.#readOnce(writeQuorum);
    await this.#impose(ballot[0] + FORCED_ROUNDS, { ...reading.head, writer });
  }

  async #impose(round: number, state: Omit<Head, 'members' | 'nextMembers'>): Promise<void> {
    const members = this.#deps.servers.wantedMembers;
    const head = { ...state, version: state.version + 1, members, nextMembers: null };
    const isQuorum = (replies: readonly HeadReply[]): boolean =>
      covers(replies, members, writeQuorum);
    const record = { ballot: newBallot(round), head };
    const replies = await this.#write(record, head, isQuorum);
    if (!replies) {
      throw new WaybillError('UPLOAD_BUSY', 'Another home took this vault over just now.');
    }
    await this.#finishCommit(record, replies);
  }

  async #tryCommit<Result>(
    change: Change<Result>,
    results: Map<string, { readonly result: Result }>,
  ): Promise<{ head: Head; result: Result } | undefined> {
    const wasLeading = this.#leading;
    const leading = wasLeading ?? (await this.#takeLead(change));
    if (!leading) return undefined;
    // Whatever goes wrong from here on, this ballot must not be used for another head of this version.
    this.#leading = undefined;
    const { ballot, head: previous, isCommitted } = leading;
    const version = previous.version + 1;
    const earlier = previous.commits.map((id) => results.get(id)).find(Boolean);
    const applyTo = async ({ head }: { head: Head }) => {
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
          () => this.read(),
          applyTo,
        );
    if (!applied) return undefined;
    const id = randomBytes(6).toString('base64url');
    results.set(id, applied);

    const head = {
      ...applied.head,
      ...nextMembership(previous, isCommitted, this.#newMembers(previous)),
      version,
      commits: [...previous.commits, id].slice(-REMEMBERED_COMMITS),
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
    await this.#finishCommit(record, replies);
    return { head, result: applied.result };
  }

  async #takeLead(
    change: Change<unknown>,
  ): Promise<(StoredHead & { isCommitted: false }) | undefined> {
    const { reading, ballot: highest } = await this.#readOnce(writeQuorum);
    await change.authorize(reading.head);
    if (reading.doubt) throw reading.doubt;
    const ballot = newBallot(highest[0] + 1);
    const isQuorum = (replies: readonly HeadReply[]): boolean =>
      this.#isComplete(replies, writeQuorum);
    const replies = await this.#write({ ballot, head: null }, reading.head, isQuorum);
    const newest = replies && newestHead(replies);
    return newest && { ballot, head: newest.head, isCommitted: false };
  }

  /** Resolves to undefined if another process has a higher ballot. */
  async #write(
    record: HeadRecord,
    quorum: Pick<Head, 'members'>,
    isQuorum: (replies: readonly HeadReply[]) => boolean,
  ): Promise<readonly HeadReply[] | undefined> {
    const isOutranked = (replies: readonly HeadReply[]): boolean =>
      compareBallots(highestBallot(replies), record.ballot) > 0;
    const round = await this.#deps.servers.write(
      record,
      (all) => isOutranked(all) || isQuorum(all),
    );
    const { replies } = round;
    const outcome = isOutranked(replies)
      ? 'outranked'
      : isQuorum(replies)
        ? 'accepted'
        : 'no quorum';
    this.#deps.onWrite(record, round, outcome);
    this.#answering = replies;
    if (outcome === 'no quorum') {
      throw noQuorumError(round, quorum, writeQuorum(quorum.members.length));
    }
    return outcome === 'accepted' ? replies : undefined;
  }

  async #finishCommit(record: StoredHead, replies: readonly HeadReply[]): Promise<void> {
    this.#leading = { ...record, isCommitted: true };
    this.#lastCommit = [record.ballot[0], record.head.version];
    this.#hasCommitted = true;
    // The commit stands whatever becomes of this, and the next one deletes what is left.
    await this.#deps.servers.deleteOlder(record, replies).catch(ignoreError);
  }

  async #readOnce(
    quorumOf: (members: number) => number,
  ): Promise<{ reading: HeadReading; ballot: Ballot }> {
    // A commit that ends during the read need not be among the replies.
    const lastCommit = this.#lastCommit;
    const round = await this.#deps.servers.read((all) =>
      this.#isComplete(all, quorumOf, lastCommit),
    );
    const newest = newestHead(round.replies);
    if (!newest) throw noHeadError(round);
    const { head } = newest;
    let doubt = null;
    if (!hasQuorum(round.replies, head, quorumOf)) {
      doubt = noQuorumError(round, head, quorumOf(head.members.length));
    } else if (isBehind(newest, lastCommit)) doubt = rolledBackError(round);
    return { reading: { head, doubt }, ballot: highestBallot(round.replies) };
  }

  #isComplete(
    replies: readonly HeadReply[],
    quorumOf: (members: number) => number,
    lastCommit = this.#lastCommit,
  ): boolean {
    const newest = newestHead(replies);
    return (
      newest !== undefined &&
      !isBehind(newest, lastCommit) &&
      hasQuorum(replies, newest.head, quorumOf)
    );
  }

  /** This home's servers, if they are not the members yet and a quorum of them is answering. */
  #newMembers({ members }: Head): string[] | null {
    const wanted = this.#deps.servers.wantedMembers;
    const isSame = JSON.stringify(wanted) === JSON.stringify(members);
    return !isSame && covers(this.#answering, wanted, writeQuorum) ? wanted : null;
  }

  /** A process that has committed before has work to lose, so it waits for its servers. */
  async #outlastOutage<T>(work: () => Promise<T>): Promise<T> {
    const { clock, patienceMs } = this.#deps;
    const startedAt = clock.now();
    for (let failures = 1; ; failures++) {
      try {
        return await work();
      } catch (error) {
        const isPatient = this.#hasCommitted && clock.now() - startedAt < patienceMs;
        const mayPass = hasCode(error, 'NO_QUORUM') || hasCode(error, 'RESOURCE_LIMIT');
        if (!mayPass || (failures >= MIN_TRIES && !isPatient)) throw error;
        await this.#backOff(failures - 1, OUTAGE_BACKOFF);
      }
    }
  }

  async #backOff(retries: number, range: typeof OUTAGE_BACKOFF): Promise<void> {
    const { clock, signal } = this.#deps;
    await sleep(clock, backoffMs(retries, clock.random(), range), signal);
    signal.throwIfAborted();
  }
}
