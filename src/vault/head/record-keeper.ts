import type { LRUCache } from 'lru-cache';
import pMap from 'p-map';
import { storageIndexOfCap } from '../../format/cap.js';
import type { GridServer } from '../../storage/grid-server.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import { requestOnce } from '../../storage/retry.js';
import { deriveServerSecrets } from '../../storage/server-secrets.js';
import { StorageError } from '../../storage/storage-error.js';
import type { Call, RecordStore, ServerSecrets } from '../../storage/storage-server.js';
import type { VaultSecrets } from '../keys/recovery-key.js';
import { hasHead, type HeadRecord, type Segment } from './head.js';
import type { HeadReply } from './quorum.js';
import { decryptRecord, isTaggedId } from './record-codec.js';
import { MAX_RESERVE_PIECES, Reserve } from './reserve.js';

/** A record that is listed can be replaced before it is read. */
const MAX_LISTINGS = 8;
const REQUEST_CONCURRENCY = 8;
/** Beside a head of format 2, more records without a tagged id than this are junk, and not read. */
const MAX_UNTAGGED_BESIDE_HEAD = 16;
/** Format 1 stopped at 1,025 records. */
const MAX_RECORDS_READ = 4096;

export interface RecordKeeperDeps {
  readonly server: GridServer;
  readonly store: RecordStore;
  readonly secrets: VaultSecrets;
  readonly limits: RequestLimits;
  /** Shared by all servers. A record never changes, so its id is enough to know it by. */
  readonly recent: LRUCache<number, HeadRecord>;
  /** Hears of each record of this vault that the server gives with wrong bytes. */
  onDamagedRecord(server: GridServer): void;
}

/** Null if it is damaged, and undefined if it is gone. */
type RecordRead = Promise<HeadRecord | null | undefined>;

/** One server's part in keeping a vault's head. */
export class RecordKeeper {
  readonly server: GridServer;
  readonly reserve: Reserve;
  /** What it held when it last answered. */
  lastReply: HeadReply | undefined;
  readonly #deps: RecordKeeperDeps;
  readonly #secrets: ServerSecrets;
  /** The records of its last listing, so that none is read twice. */
  readonly #reads = new Map<number, RecordRead>();

  constructor(deps: RecordKeeperDeps) {
    const { server, store, secrets, limits } = deps;
    const { storage } = server;
    this.server = server;
    this.#deps = deps;
    this.#secrets = deriveServerSecrets(secrets.serverSecret, secrets.id, storage.traits);
    this.reserve = new Reserve({
      storage,
      store,
      storageIndex: secrets.reserveId,
      secrets: deriveServerSecrets(secrets.serverSecret, secrets.reserveId, storage.traits),
      limits,
    });
  }

  async read({ isFresh = false } = {}): Promise<HeadReply> {
    const { store, secrets } = this.#deps;
    if (isFresh) this.#reads.clear();
    for (let listing = 0; listing < MAX_LISTINGS; listing++) {
      const ids = new Set((await this.#request((call) => store.list(secrets.id, call))).ids);
      for (const id of this.#reads.keys()) if (!ids.has(id)) this.#reads.delete(id);
      const records = await this.#readListed([...ids], isFresh);
      if (!records) continue;
      this.lastReply = { server: this.server, records };
      return this.lastReply;
    }
    throw new StorageError('transient', 'It lists records that it does not give.');
  }

  /** If the server is full, its reserve gives way. */
  async write(id: number, bytes: Uint8Array): Promise<void> {
    const { store, secrets } = this.#deps;
    const record = { storageIndex: secrets.id, id };
    for (let releases = 0; ; releases++) {
      try {
        await this.#request((call) => store.write(record, bytes, this.#secrets, call));
        return;
      } catch (error) {
        const isFull = error instanceof StorageError && error.fault === 'full';
        if (!isFull || releases === MAX_RESERVE_PIECES || !(await this.reserve.release())) {
          throw error;
        }
      }
    }
  }

  /** It stops at the first failure. */
  async delete(ids: readonly number[]): Promise<void> {
    const { store, secrets } = this.#deps;
    const deleteOne = async (id: number): Promise<void> => {
      await this.#request((call) =>
        store.delete({ storageIndex: secrets.id, id }, this.#secrets, call),
      );
    };
    await pMap(ids, deleteOne, { concurrency: REQUEST_CONCURRENCY });
    if (!this.lastReply) return;
    const records = new Map(this.lastReply.records);
    for (const id of ids) records.delete(id);
    this.lastReply = { server: this.server, records };
  }

  /** Those of the segments that it has no share of. */
  async missingSegments(segments: readonly Segment[]): Promise<Segment[]> {
    const { storage } = this.server;
    const isHeld = async ({ cap }: Segment): Promise<boolean> => {
      const storageIndex = storageIndexOfCap(cap);
      if (storageIndex === null) return true;
      const { shares } = await this.#request((call) => storage.list(storageIndex, call));
      return shares.length > 0;
    };
    const held = await pMap(segments, isHeld, { concurrency: REQUEST_CONCURRENCY });
    return segments.filter((_, index) => !held[index]);
  }

  /** Extends the records' leases, if they can expire. */
  async renew(): Promise<void> {
    const { storage } = this.server;
    if (storage.traits.leaseMs === undefined) return;
    const { store, secrets } = this.#deps;
    await this.#request(
      (call) =>
        store.renew?.(secrets.id, this.#secrets, call) ??
        storage.renew(secrets.id, this.#secrets, call),
    );
  }

  /** Undefined if a record has gone since it was listed. */
  async #readListed(
    ids: readonly number[],
    isFresh: boolean,
  ): Promise<Map<number, HeadRecord | null> | undefined> {
    const records = new Map<number, HeadRecord | null>();
    const readAll = async (some: readonly number[]): Promise<void> => {
      if (some.length > MAX_RECORDS_READ) {
        throw new StorageError('permanent', `It lists ${ids.length} records for this vault.`);
      }
      const readOne = async (id: number): Promise<void> => {
        const record = await this.#readOnce(id, isFresh);
        if (record !== undefined) records.set(id, record);
      };
      await pMap(some, readOne, { concurrency: REQUEST_CONCURRENCY });
    };
    const untagged = new Set(ids.filter((id) => !isTaggedId(this.#deps.secrets.recordKey, id)));
    await readAll(ids.filter((id) => !untagged.has(id)));
    if (untagged.size > MAX_UNTAGGED_BESIDE_HEAD && [...records.values()].some(hasHead)) {
      for (const id of untagged) records.set(id, null);
    } else {
      await readAll([...untagged]);
    }
    return records.size === ids.length ? records : undefined;
  }

  async #readOnce(id: number, isFresh: boolean): RecordRead {
    const known = isFresh ? undefined : this.#deps.recent.get(id);
    const reading = this.#reads.get(id) ?? (known ? Promise.resolve(known) : this.#download(id));
    this.#reads.set(id, reading);
    let isFinal = false;
    try {
      const record = await reading;
      // One of our own that is torn may yet be completed, by a write that is repeated.
      isFinal =
        record === null ? !isTaggedId(this.#deps.secrets.recordKey, id) : record !== undefined;
      return record;
    } finally {
      if (!isFinal) this.#reads.delete(id);
    }
  }

  async #download(id: number): RecordRead {
    const { store, secrets, recent } = this.#deps;
    const { bytes } = await this.#request((call) =>
      store.read({ storageIndex: secrets.id, id }, call),
    );
    const record = bytes ? decryptRecord(secrets.recordKey, id, bytes) : undefined;
    if (record && !recent.has(id)) recent.set(id, record);
    if (record === null && isTaggedId(secrets.recordKey, id)) {
      this.#deps.onDamagedRecord(this.server);
    }
    return record;
  }

  #request<T>(send: (call: Call) => Promise<T>): Promise<T> {
    return requestOnce(this.#deps.limits, send);
  }
}
