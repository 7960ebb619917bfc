/*
 * Removing a name takes a new head, and so a full disk could never be emptied. A server that is
 * getting full therefore holds ballast: records of no meaning, which give way to heads.
 */
import { createCipheriv } from 'node:crypto';
import { Semaphore } from '../../base/semaphore.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import { requestOnce } from '../../storage/retry.js';
import type { RecordStore, ServerSecrets, StorageServer } from '../../storage/storage-server.js';

/** A server with more room than this needs no ballast. */
const LOW_ROOM_BYTES = 2 ** 30;
const PIECES = 8;
/** Processes that fill a reserve at the same time may choose different sizes. */
export const MAX_RESERVE_PIECES = 2 * PIECES;
/** The ballast takes about this part of the room that is left when it is made. */
const ROOM_FRACTION = 1 / 16;
const MIN_PIECE_BYTES = 16 * 1024;
const MAX_PIECE_BYTES = 2 * 2 ** 20;
const MAX_READING_AGE_MS = 60_000;

export interface ReserveDeps {
  readonly storage: StorageServer;
  readonly store: RecordStore;
  /** The name of the set that holds the ballast. */
  readonly storageIndex: string;
  readonly secrets: ServerSecrets;
  readonly limits: RequestLimits;
}

/** The ballast on one server. A piece's id is its size times 8, plus its number. */
export class Reserve {
  readonly #deps: ReserveDeps;
  readonly #turns = new Semaphore(1);
  #roomBytes = 0;
  #isWhole = false;
  #readAt = -Infinity;

  constructor(deps: ReserveDeps) {
    this.#deps = deps;
  }

  /** Whether `ensure` would have to ask the server, if so many more bytes were stored. */
  isDue(bytes: number): boolean {
    if (this.#deps.limits.clock.now() - this.#readAt > MAX_READING_AGE_MS) return true;
    return !this.#isWhole && this.#roomBytes - bytes < LOW_ROOM_BYTES;
  }

  /** Call it before data is stored. It rejects with `full` if the ballast does not fit. */
  ensure(bytes: number): Promise<void> {
    return this.#turns.run(async () => {
      const { storage, limits } = this.#deps;
      if (this.isDue(bytes)) {
        const { roomBytes } = await requestOnce(limits, (call) => storage.describe(call));
        this.#roomBytes = roomBytes ?? Infinity;
        this.#isWhole = false;
        if (this.#roomBytes - bytes < LOW_ROOM_BYTES) await this.#fill();
        this.#readAt = limits.clock.now();
      }
      this.spend(bytes);
    });
  }

  spend(bytes: number): void {
    this.#roomBytes -= bytes;
  }

  /** Frees one piece, or all. It resolves to false if there was none. */
  async release({ all = false } = {}): Promise<boolean> {
    const { store, storageIndex, secrets, limits } = this.#deps;
    const { ids } = await requestOnce(limits, (call) => store.list(storageIndex, call));
    this.#readAt = -Infinity;
    for (const id of ids.slice(0, all ? undefined : 1)) {
      await requestOnce(limits, (call) => store.delete({ storageIndex, id }, secrets, call));
    }
    return ids.length > 0;
  }

  async #fill(): Promise<void> {
    const { store, storageIndex, secrets, limits } = this.#deps;
    const { ids } = await requestOnce(limits, (call) => store.list(storageIndex, call));
    const wanted = ids[0] === undefined ? this.#roomBytes * ROOM_FRACTION : ids[0];
    const size = Math.min(MAX_PIECE_BYTES, Math.max(MIN_PIECE_BYTES, Math.floor(wanted / PIECES)));
    for (let piece = 0; piece < PIECES; piece++) {
      if (ids.some((id) => id % PIECES === piece)) continue;
      const record = { storageIndex, id: size * PIECES + piece };
      const bytes = incompressibleBytes(size, piece);
      await requestOnce(limits, (call) => store.write(record, bytes, secrets, call));
    }
    this.#isWhole = true;
  }
}

function incompressibleBytes(size: number, seed: number): Uint8Array {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  return cipher.update(Buffer.alloc(size));
}
