import { LRUCache } from 'lru-cache';
import { nameStep } from '../../base/audience.js';
import { WaybillError } from '../../errors.js';
import { stayingOrAll, type GridServer } from '../../storage/grid-server.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import { MAX_RECORD_BYTES } from '../../storage/record-paths.js';
import { isUnmarked } from '../../storage/unmarked.js';
import type { VaultSecrets } from '../keys/recovery-key.js';
import type { Head, HeadRecord } from './head.js';
import type { HeadReply, Round } from './quorum.js';
import { encryptRecord, newRecordId } from './record-codec.js';
import { RecordKeeper } from './record-keeper.js';
import { RecordPruner, type PrunerDeps } from './record-pruner.js';
import { Reserves } from './reserves.js';
import { ServerRounds } from './server-rounds.js';

const CACHED_RECORDS = 8;

export interface HeadServersDeps extends PrunerDeps {
  readonly secrets: VaultSecrets;
  readonly servers: readonly GridServer[];
  readonly limits: RequestLimits;
  readonly onDamagedRecord: (server: GridServer) => void;
}

type IsEnough = (replies: readonly HeadReply[]) => boolean;

/** Reads and writes a vault's records on every server that can keep them. */
export class HeadServers {
  readonly pruner: RecordPruner;
  readonly reserves: Reserves;
  readonly #deps: HeadServersDeps;
  readonly #keepers: readonly RecordKeeper[];
  readonly #rounds: ServerRounds;
  readonly #recent = new LRUCache<number, HeadRecord>({ max: CACHED_RECORDS });
  #missedLastWrite = new Set<string>();

  constructor(deps: HeadServersDeps) {
    const { secrets, limits, onDamagedRecord } = deps;
    const recent = this.#recent;
    this.#deps = deps;
    this.#rounds = new ServerRounds(limits.clock);
    this.#keepers = deps.servers.flatMap((server) => {
      const store = server.storage.vaultRecords;
      return store
        ? [new RecordKeeper({ server, store, secrets, limits, recent, onDamagedRecord })]
        : [];
    });
    this.pruner = new RecordPruner(this.#keepers, this.#rounds, deps);
    this.reserves = new Reserves(this.#keepers, this.#rounds);
  }

  /** The identities of the servers that should make the quorum now, in order. */
  get wantedMembers(): string[] {
    return stayingOrAll(this.#keepers.map(({ server }) => server))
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
      throw new WaybillError(
        'UNHAPPY',
        `${problem} ${nameStep('vault log', 'vault.log()')} says why.`,
      );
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
      await this.pruner.requireRoomForRecord(keeper, maxRecords);
      await keeper.write(id, bytes);
      const reply = await keeper.read();
      return { ...reply, records: new Map(reply.records).set(id, record) };
    };
    const round = await this.#rounds.ask(keepers, writeOn, isEnough);
    this.#missedLastWrite = new Set(round.failures.map(({ server }) => server));
    return round;
  }

  /** How many of a head's segments each server lacks. */
  countMissingSegments(
    { segments }: Head,
    replies: readonly HeadReply[],
  ): Promise<Round<{ server: GridServer; count: number }>> {
    return this.#rounds.askRepliers(this.#keepers, replies, async (keeper, { server }) => ({
      server,
      count: (await keeper.missingSegments(segments)).length,
    }));
  }

  renew(): Promise<Round<void>> {
    return this.#rounds.ask(this.#keepers, (keeper) => keeper.renew());
  }
}
