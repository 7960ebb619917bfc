import { LRUCache } from 'lru-cache';
import { invariant, WaybillError } from '../../errors.js';
import type { VaultLimits } from '../../runtime/vault-limits.js';
import type { GridServer } from '../../storage/grid-server.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import { MAX_RECORD_BYTES } from '../../storage/record-paths.js';
import { StorageError } from '../../storage/storage-error.js';
import { isUnmarked } from '../../storage/unmarked.js';
import type { VaultSecrets } from '../keys/recovery-key.js';
import {
  compareRecords,
  hasHead,
  type Head,
  type HeadRecord,
  type Segment,
  type StoredHead,
} from './head.js';
import { damagedRecords, obsoleteRecords } from './obsolete-records.js';
import { holds, type HeadReply, type Round, type RoundFailure } from './quorum.js';
import { encryptRecord, newRecordId } from './record-codec.js';
import { RecordKeeper } from './record-keeper.js';
import { ServerRounds } from './server-rounds.js';

const CACHED_RECORDS = 8;

export interface HeadServersDeps {
  readonly secrets: VaultSecrets;
  readonly servers: readonly GridServer[];
  readonly limits: RequestLimits;
  readonly vaultLimits: VaultLimits;
  /** Hears that a server did not delete old records. */
  onDeletionFailed(server: GridServer, error: StorageError): void;
}

/** A server after its old records have been deleted. */
export interface PrunedServer {
  readonly server: GridServer;
  /** Whether it is a member that lacks a part of the committed head's catalogue. */
  readonly lacksCatalogue: boolean;
  /** The segments of the heads that it still has. */
  readonly keptSegments: readonly Segment[];
}

type IsEnough = (replies: readonly HeadReply[]) => boolean;

/** Reads and writes a vault's records on every server that can keep them. */
export class HeadServers {
  readonly #deps: HeadServersDeps;
  readonly #keepers: readonly RecordKeeper[];
  readonly #rounds: ServerRounds;
  readonly #recent = new LRUCache<number, HeadRecord>({ max: CACHED_RECORDS });
  #missedLastWrite = new Set<string>();

  constructor(deps: HeadServersDeps) {
    const { secrets, limits } = deps;
    const recent = this.#recent;
    this.#deps = deps;
    this.#rounds = new ServerRounds(limits.clock);
    this.#keepers = deps.servers.flatMap((server) => {
      const store = server.storage.vaultRecords;
      return store ? [new RecordKeeper({ server, store, secrets, limits, recent })] : [];
    });
  }

  /** The identities of the servers that should make the quorum now, in order. */
  get wantedMembers(): string[] {
    const servers = this.#keepers.map(({ server }) => server);
    const staying = servers.filter(({ draining }) => !draining);
    return (staying.length > 0 ? staying : servers)
      .filter(({ storage }) => !isUnmarked(storage))
      .map(({ storage }) => storage.traits.identity)
      .sort();
  }

  /** A folder that is listed without an identity has none while it is away. It may be a member. */
  get areAllIdentified(): boolean {
    return !this.#keepers.some(({ server }) => isUnmarked(server.storage));
  }

  read(isEnough: IsEnough): Promise<Round> {
    return this.#rounds.ask(this.#keepers, (keeper) => keeper.read(), isEnough);
  }

  /** Reads from every server, and takes no record from the cache. */
  verify(): Promise<Round> {
    return this.#rounds.ask(this.#keepers, (keeper) => keeper.read({ isFresh: true }));
  }

  /** Writes a record, and then reads. A server replies only if it did both. */
  async write(
    record: HeadRecord,
    isEnough: IsEnough,
    only?: readonly GridServer[],
  ): Promise<Round> {
    const { secrets, vaultLimits } = this.#deps;
    const id = newRecordId(secrets.recordKey);
    const bytes = encryptRecord(secrets.recordKey, id, record);
    if (bytes.length > MAX_RECORD_BYTES) {
      const problem = "The vault's head is full, because its catalogue could not be stored.";
      throw new WaybillError('UNHAPPY', `${problem} "waybill vault log" says why.`);
    }
    this.#recent.set(id, record);
    const keepers = this.#keepers.filter(({ server }) => only?.includes(server) ?? true);
    const uncrowded = keepers
      .filter((keeper) => !this.#missedLastWrite.has(keeper.server.id))
      .flatMap(({ lastReply }) => lastReply ?? [])
      .filter(({ records }) => records.size < vaultLimits.crowdedRecords);
    // A server that will not delete gets more records only where the quorum depends on it.
    const isSpare = only !== undefined || isEnough(uncrowded);
    const maxRecords = isSpare ? vaultLimits.crowdedRecords : vaultLimits.maxRecords;
    const writeOn = async (keeper: RecordKeeper): Promise<HeadReply> => {
      await this.#requireRoomForRecord(keeper, maxRecords);
      await keeper.write(id, bytes);
      const reply = await keeper.read();
      return { ...reply, records: new Map(reply.records).set(id, record) };
    };
    const round = await this.#rounds.ask(keepers, writeOn, isEnough);
    this.#missedLastWrite = new Set(round.failures.map(({ server }) => server));
    return round;
  }

  /** Deletes what a write that failed has made obsolete. */
  async pruneUncommitted(replies: readonly HeadReply[]): Promise<void> {
    await this.#askRepliers(
      replies,
      (keeper, reply) => this.#delete(keeper, obsoleteRecords(reply)),
      () => true,
    );
  }

  /**
   * Deletes the records that a committed head has replaced, and those that are damaged. A member
   * keeps its old head until it holds the new one's catalogue.
   */
  async prune(
    committed: StoredHead,
    replies: readonly HeadReply[],
    { waitsForAll = false } = {},
  ): Promise<readonly PrunedServer[]> {
    const pruneOn = async (keeper: RecordKeeper, reply: HeadReply): Promise<PrunedServer> => {
      const { server, records } = reply;
      const heads = [...records.values()].filter(hasHead).sort(compareRecords);
      const holdsCommitted = holds(reply, committed);
      const lacksCatalogue = await this.#lacksCatalogue(keeper, committed, heads[0]);
      const served = holdsCommitted && !lacksCatalogue ? committed : undefined;
      const obsolete = obsoleteRecords(reply, served);
      await this.#delete(keeper, [...obsolete, ...(holdsCommitted ? damagedRecords(reply) : [])]);
      const kept = [...records].filter(([id]) => !obsolete.includes(id));
      const keptSegments = kept.flatMap(([, record]) => record?.head?.segments ?? []);
      return { server, lacksCatalogue, keptSegments };
    };
    return (await this.#askRepliers(replies, pruneOn, () => !waitsForAll)).replies;
  }

  /** How many of a head's segments each server lacks. */
  countMissingSegments(
    { segments }: Head,
    replies: readonly HeadReply[],
  ): Promise<Round<{ server: GridServer; count: number }>> {
    return this.#askRepliers(replies, async (keeper, { server }) => ({
      server,
      count: (await keeper.missingSegments(segments)).length,
    }));
  }

  renew(): Promise<Round<void>> {
    return this.#rounds.ask(this.#keepers, (keeper) => keeper.renew());
  }

  /**
   * Makes sure, before so many bytes are stored, that members which are getting full hold a reserve.
   * It resolves to those that have no room for it.
   */
  async ensureReserves(bytes: number): Promise<RoundFailure[]> {
    const keepers = this.#keepers.filter(({ server }) => !server.draining);
    const due = keepers.filter(({ reserve }) => reserve.isDue(bytes));
    for (const keeper of keepers) if (!due.includes(keeper)) keeper.reserve.spend(bytes);
    const ensure = ({ reserve }: RecordKeeper): Promise<void> => reserve.ensure(bytes);
    const { failures } = await this.#rounds.ask(due, ensure, () => true);
    return failures.filter(({ isFull }) => isFull);
  }

  /** Gives the catalogue the room of every reserve. */
  async releaseReserves(): Promise<void> {
    await this.#rounds.ask(this.#keepers, ({ reserve }) => reserve.release({ all: true }));
  }

  /** A server that holds an older head is taken to hold that head's segments. */
  async #lacksCatalogue(
    keeper: RecordKeeper,
    committed: StoredHead,
    oldest: StoredHead | undefined,
  ): Promise<boolean> {
    const { members, nextMembers, segments } = committed.head;
    if (!(nextMembers ?? members).includes(keeper.server.storage.traits.identity)) return false;
    const held = oldest && compareRecords(oldest, committed) < 0 ? oldest.head.segments : [];
    const added = segments.filter(({ cap }) => !held.some((segment) => segment.cap === cap));
    return (await keeper.missingSegments(added)).length > 0;
  }

  async #requireRoomForRecord(keeper: RecordKeeper, maxRecords: number): Promise<void> {
    const reply = keeper.lastReply;
    if (!reply || reply.records.size < this.#deps.vaultLimits.crowdedRecords) return;
    const obsolete = obsoleteRecords(reply);
    try {
      await this.#delete(keeper, obsolete);
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      if (reply.records.size < maxRecords) return;
      const problem = `It has ${reply.records.size} records, and must be allowed to delete old ones.`;
      throw new StorageError('permanent', `${problem} ${error.message}`, { cause: error });
    }
  }

  async #delete(keeper: RecordKeeper, ids: readonly number[]): Promise<void> {
    try {
      await keeper.delete(ids);
    } catch (error) {
      if (error instanceof StorageError) this.#deps.onDeletionFailed(keeper.server, error);
      throw error;
    }
  }

  #askRepliers<Result>(
    replies: readonly HeadReply[],
    ask: (keeper: RecordKeeper, reply: HeadReply) => Promise<Result>,
    isEnough?: () => boolean,
  ): Promise<Round<Result>> {
    const byServer = new Map(replies.map((reply) => [reply.server, reply]));
    const keepers = this.#keepers.filter(({ server }) => byServer.has(server));
    const askOne = (keeper: RecordKeeper): Promise<Result> => {
      const reply = byServer.get(keeper.server);
      invariant(reply, 'a reply of each server that is asked');
      return ask(keeper, reply);
    };
    return this.#rounds.ask(keepers, askOne, isEnough);
  }
}
