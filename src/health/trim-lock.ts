import { randomBytes } from 'node:crypto';
import { toBase32 } from '../format/base32.js';
import type { TrimRecords } from '../journal/trim-records.js';
import type { GridServer } from '../storage/grid-server.js';
import { deriveServerSecrets } from '../storage/server-secrets.js';
import type { RecordStore } from '../storage/storage-server.js';
import type { GridClient, ServerResult } from './grid-client.js';

/** The set of records that holds the locks of all files. */
const LOCK_SET = toBase32(Buffer.from('waybill trimlock'));
/** A lock's id is 20 bits of the file's storage index, and then 32 random ones. */
const IDS_PER_FILE = 2 ** 32;
const CONTENT = Buffer.from('A repair relies on this server while it trims a file.\n');
/** A holder begins no deletion once its lock is this old. */
const MAX_HOLD_MS = 10 * 60_000;
/** A home that has seen a lock for this long removes it. No two clocks are ever compared. */
const STALE_AFTER_MS = 60 * 60_000;

export type LockableServer = GridServer & { readonly storage: { vaultRecords: RecordStore } };

/** Only from such a server may a trim delete. So no other server needs a lock. */
export function isLockable(server: GridServer): server is LockableServer {
  return server.storage.vaultRecords !== undefined && server.storage.deleteShare !== undefined;
}

/**
 * Keeps two trims of one file from deleting the copies that the other relies on. Each writes a
 * record to the servers whose copies it keeps, and then looks for records on every holder. Of two
 * that overlap, at least one sees the other.
 */
export class TrimLock {
  readonly #client: GridClient;
  readonly #records: TrimRecords;
  readonly #storageIndex: Uint8Array;
  readonly #file: number;
  readonly #own = new Map<number, LockableServer>();
  #takenAt = 0;

  constructor(client: GridClient, records: TrimRecords, storageIndex: Uint8Array) {
    this.#client = client;
    this.#records = records;
    this.#storageIndex = storageIndex;
    this.#file = Buffer.from(storageIndex).readUInt32BE() >>> 12;
  }

  get isFresh(): boolean {
    const ageMs = this.#client.grid.clock.now() - this.#takenAt;
    return ageMs >= 0 && ageMs < MAX_HOLD_MS;
  }

  /** Resolves to why the lock cannot be had, or to undefined. Call `release` in either case. */
  async take(
    keepers: readonly LockableServer[],
    holders: readonly LockableServer[],
  ): Promise<string | undefined> {
    this.#takenAt = this.#client.grid.clock.now();
    const refusals = await Promise.all(keepers.map((server) => this.#write(server)));
    return refusals.find(Boolean) ?? (await this.#findConflict(holders));
  }

  async release(): Promise<void> {
    await Promise.all([...this.#own].map(([id, server]) => this.#delete(server, id)));
    this.#own.clear();
  }

  async #write(server: LockableServer): Promise<string | undefined> {
    const id = this.#file * IDS_PER_FILE + randomBytes(4).readUInt32BE();
    this.#own.set(id, server);
    const result = await this.#client.ask(server.id, (call) =>
      server.storage.vaultRecords.write(nameOf(id), CONTENT, secretsOf(server), call),
    );
    return result.ok ? undefined : `${server.id} cannot be locked: ${result.message}`;
  }

  #delete(server: LockableServer, id: number): Promise<ServerResult<unknown>> {
    return this.#client.ask(server.id, (call) =>
      server.storage.vaultRecords.delete(nameOf(id), secretsOf(server), call),
    );
  }

  async #findConflict(holders: readonly LockableServer[]): Promise<string | undefined> {
    const foreign: { server: LockableServer; id: number }[] = [];
    for (const server of holders) {
      const listing = await this.#client.ask(server.id, (call) =>
        server.storage.vaultRecords.list(LOCK_SET, call),
      );
      if (!listing.ok) return `${server.id} does not list its locks: ${listing.message}`;
      for (const id of listing.answer.ids) {
        if (Math.floor(id / IDS_PER_FILE) !== this.#file) continue;
        const writtenTo = this.#own.get(id);
        if (!writtenTo) foreign.push({ server, id });
        else if (writtenTo.id !== server.id) {
          return `${writtenTo.id} and ${server.id} are one store. Remove one from the config.`;
        }
      }
    }
    return (await this.#removeStale(foreign))
      ? undefined
      : 'Another repair is trimming this file, or was stopped while it did. Try again in an hour.';
  }

  /** Resolves to whether all of the locks were stale. */
  async #removeStale(locks: readonly { server: LockableServer; id: number }[]): Promise<boolean> {
    const storageIndex = toBase32(this.#storageIndex);
    const now = this.#client.grid.clock.now();
    const earlier = await this.#records.seenLocks(storageIndex);
    const live: Record<string, number> = {};
    for (const { server, id } of locks) {
      const seenAt = earlier[id] ?? now;
      if (now - seenAt < STALE_AFTER_MS || !(await this.#delete(server, id)).ok) live[id] = seenAt;
    }
    if (locks.length + Object.keys(earlier).length > 0) {
      await this.#records.setSeenLocks(storageIndex, live);
    }
    return Object.keys(live).length === 0;
  }
}

function nameOf(id: number): { storageIndex: string; id: number } {
  return { storageIndex: LOCK_SET, id };
}

/** Every home must be able to remove a stale lock, so these secrets are public. */
function secretsOf({ storage }: GridServer): ReturnType<typeof deriveServerSecrets> {
  return deriveServerSecrets(new Uint8Array(32), LOCK_SET, storage.traits);
}
