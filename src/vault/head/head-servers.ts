import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../base/clock.js';
import { Condition } from '../../base/condition.js';
import { asWaybillError, WaybillError } from '../../errors.js';
import type { GridServer } from '../../storage/grid-server.js';
import { MAX_RECORD_BYTES } from '../../storage/record-paths.js';
import { requestOnce } from '../../storage/retry.js';
import { deriveServerSecrets } from '../../storage/server-secrets.js';
import { StorageError } from '../../storage/storage-error.js';
import type { Call, RecordStore, ServerSecrets } from '../../storage/storage-server.js';
import type { VaultSecrets } from '../keys/recovery-key.js';
import { compareRecords, decryptRecord, encryptRecord, type HeadRecord } from './head.js';
import type { HeadReply, Round } from './quorum.js';

/** Once a round has enough replies, it waits this long for the servers that are usually prompt. */
const MAX_EXTRA_WAIT_MS = 2000;
/** A server that is slow gets no further request while it has this many unanswered. */
const MAX_OPEN_REQUESTS = 8;
/** A record that is listed can be replaced before it is read. */
const MAX_LISTINGS = 8;
const MAX_RECORDS = 1024;
const CACHED_RECORDS = 8;

export interface HeadServersDeps {
  readonly secrets: VaultSecrets;
  readonly servers: readonly GridServer[];
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

interface HeadServer {
  readonly server: GridServer;
  readonly store: RecordStore;
  readonly secrets: ServerSecrets;
  openRequests: number;
  isSlow: boolean;
}

/** Reads and writes a vault's records on every server that can keep them. */
export class HeadServers {
  readonly #deps: HeadServersDeps;
  readonly #servers: readonly HeadServer[];
  /** A record never changes, so its id is enough to know it by. */
  readonly #cache = new LRUCache<number, HeadRecord>({ max: CACHED_RECORDS });

  constructor(deps: HeadServersDeps) {
    const { id, serverSecret } = deps.secrets;
    this.#deps = deps;
    this.#servers = deps.servers.flatMap((server) => {
      const { vaultRecords: store, traits } = server.storage;
      const secrets = deriveServerSecrets(serverSecret, id, traits);
      return store ? [{ server, store, secrets, openRequests: 0, isSlow: false }] : [];
    });
  }

  /** The identities of the servers that should make the quorum now, in order. */
  get wantedMembers(): string[] {
    const servers = this.#servers.map(({ server }) => server);
    const staying = servers.filter(({ draining }) => !draining);
    return (staying.length > 0 ? staying : servers)
      .map(({ storage }) => storage.traits.identity)
      .sort();
  }

  read(isEnough: (replies: readonly HeadReply[]) => boolean): Promise<Round> {
    return this.#askAll((server) => this.#readFrom(server, true), isEnough);
  }

  /** Reads every record from every server, and takes none from the cache. */
  verify(): Promise<Round> {
    return this.#askAll(
      (server) => this.#readFrom(server, false),
      () => false,
    );
  }

  /** Writes a record, and then reads. A server replies only if it did both. */
  write(record: HeadRecord, isEnough: (replies: readonly HeadReply[]) => boolean): Promise<Round> {
    const { id: storageIndex, recordKey } = this.#deps.secrets;
    const id = randomBytes(6).readUIntBE(0, 6);
    const bytes = encryptRecord(recordKey, id, record);
    if (bytes.length > MAX_RECORD_BYTES) {
      const problem = "The vault's head is full, because its catalogue could not be stored.";
      throw new WaybillError('UNHAPPY', `${problem} Bring the missing servers back.`);
    }
    this.#cache.set(id, record);
    return this.#askAll(async (server) => {
      await this.#request((call) =>
        server.store.write({ storageIndex, id }, bytes, server.secrets, call),
      );
      const reply = await this.#readFrom(server, true);
      return { ...reply, records: new Map(reply.records).set(id, record) };
    }, isEnough);
  }

  /** Deletes the records that a committed one has replaced, and those that are damaged. */
  async deleteOlder(committed: HeadRecord, replies: readonly HeadReply[]): Promise<void> {
    const storageIndex = this.#deps.secrets.id;
    const deleteOn = async ({ server, store, secrets }: HeadServer): Promise<HeadReply> => {
      const records = replies.find((reply) => reply.server === server)?.records ?? [];
      const older = [...records].filter(
        ([, record]) => !record || compareRecords(record, committed) < 0,
      );
      await Promise.all(
        older.map(([id]) =>
          this.#request((call) => store.delete({ storageIndex, id }, secrets, call)),
        ),
      );
      return { server, records: new Map() };
    };
    await this.#askAll(deleteOn, () => true);
  }

  /** Extends the records' leases where they can expire. */
  renew(): Promise<Round> {
    const renewOn = async ({ server, secrets }: HeadServer): Promise<HeadReply> => {
      const { storage } = server;
      if (storage.traits.leaseMs !== undefined) {
        await this.#request((call) => storage.renew(this.#deps.secrets.id, secrets, call));
      }
      return { server, records: new Map() };
    };
    return this.#askAll(renewOn, () => false);
  }

  async #readFrom({ server, store }: HeadServer, useCache: boolean): Promise<HeadReply> {
    const { id: storageIndex, recordKey } = this.#deps.secrets;
    const readOne = async (id: number): Promise<HeadRecord | null | undefined> => {
      const cached = useCache && this.#cache.get(id);
      if (cached) return cached;
      const { bytes } = await this.#request((call) => store.read({ storageIndex, id }, call));
      const record = bytes ? decryptRecord(recordKey, id, bytes) : undefined;
      if (record && !this.#cache.has(id)) this.#cache.set(id, record);
      return record;
    };
    for (let listing = 0; listing < MAX_LISTINGS; listing++) {
      const { ids } = await this.#request((call) => store.list(storageIndex, call));
      if (ids.length > MAX_RECORDS) {
        throw new StorageError('permanent', `It lists ${ids.length} records for this vault.`);
      }
      const records = new Map<number, HeadRecord | null>();
      for (const id of new Set(ids)) {
        const record = await readOne(id);
        if (record === undefined) break;
        records.set(id, record);
      }
      if (ids.every((id) => records.has(id))) return { server, records };
    }
    throw new StorageError('transient', 'It lists records that it does not give.');
  }

  /** Ends when all have answered, or when there are enough replies and the rest are slow. */
  async #askAll(
    ask: (server: HeadServer) => Promise<HeadReply>,
    isEnough: (replies: readonly HeadReply[]) => boolean,
  ): Promise<Round> {
    const { clock } = this.#deps;
    const replies: HeadReply[] = [];
    const failures: Round['failures'][number][] = [];
    const errors: WaybillError[] = [];
    const waiting = new Set(this.#servers);
    const answered = new Condition();
    let isOver = false;
    const askOne = async (server: HeadServer): Promise<void> => {
      server.openRequests++;
      try {
        if (server.isSlow && server.openRequests > MAX_OPEN_REQUESTS) throw notAnswering();
        replies.push(await ask(server));
        if (!isOver) server.isSlow = false;
      } catch (error) {
        if (!(error instanceof StorageError)) errors.push(asWaybillError(error));
        else failures.push({ server: server.server.id, message: error.message });
      }
      server.openRequests--;
      waiting.delete(server);
      answered.notifyAll();
    };
    for (const server of this.#servers) void askOne(server);

    while (waiting.size > 0 && !isEnough(replies)) await answered.wait();
    while ([...waiting].some(({ isSlow }) => !isSlow)) {
      if (!(await answered.waitAtMost(clock, MAX_EXTRA_WAIT_MS))) break;
    }
    isOver = true;
    for (const server of waiting) {
      server.isSlow = true;
      failures.push({ server: server.server.id, message: notAnswering().message });
    }
    if (errors[0]) throw errors[0];
    return { replies: [...replies], failures: [...failures] };
  }

  #request<T>(send: (call: Call) => Promise<T>): Promise<T> {
    return requestOnce(this.#deps, send);
  }
}

function notAnswering(): StorageError {
  return new StorageError('transient', 'It has not answered yet.');
}
