import { randomBytes } from 'node:crypto';
import { toBase32 } from '../../format/base32.js';
import { StorageError } from '../storage-error.js';
import type { ServerSecrets } from '../storage-server.js';
import type { SlotChange } from './messages.js';
import type { SlotListing } from './slot-listing.js';
import { FILLER, MAX_SLOTS, tombstoneShare, type Copy } from './slot-names.js';
import { is500, type SlotRequests } from './slot-requests.js';

/** Room for a new slot's directories and small shares, beside what is to be stored in it. */
const SPARE_BYTES = 64 * 1024;
/** The server takes up to 256 shares in a request, and one of them is the marker. */
const MAX_TOMBSTONES_PER_REQUEST = 255;
const NO_ROOM =
  'The server is full or read-only, and has no room for a record (HTTP 500). Ask its operator ' +
  'for room, or drain it and repair.';
const NO_SLOT_LEFT =
  `All ${MAX_SLOTS} slots for these records have a torn share. Ask the server's operator to ` +
  'delete the directories of those slots, and then repair.';

/** Adds shares to the last slot of a set, and opens the next slot if that one is barred. */
export class SlotWriter {
  readonly #requests: SlotRequests;
  readonly #listing: SlotListing;
  readonly #secrets: ServerSecrets;
  #slot: number;

  constructor(requests: SlotRequests, listing: SlotListing, secrets: ServerSecrets) {
    this.#requests = requests;
    this.#listing = listing;
    this.#secrets = secrets;
    this.#slot = listing.lastSlot;
  }

  /** The slot that the last change went to. */
  get slot(): number {
    return this.#slot;
  }

  /** Makes a change in a slot that comes after `after`. It opens at most one new slot. */
  async add(change: SlotChange, after = -1): Promise<void> {
    await this.#fillGaps();
    if (this.#slot > after && (await this.#changeUnlessBarred(change))) return;
    if (this.#slot + 1 >= MAX_SLOTS) throw new StorageError('permanent', NO_SLOT_LEFT);
    await this.#requireRoom(change);
    await this.#requests.change(this.#slot + 1, change, this.#secrets);
    this.#slot++;
  }

  async addTombstones(copies: readonly Copy[], after = -1): Promise<void> {
    for (let start = 0; start < copies.length; start += MAX_TOMBSTONES_PER_REQUEST) {
      const batch = copies.slice(start, start + MAX_TOMBSTONES_PER_REQUEST);
      const write = new Map(batch.map((copy) => [tombstoneShare(copy), FILLER]));
      await this.add({ write }, Math.max(after, ...batch.map(({ slot }) => slot)));
    }
  }

  /** A new client stops at an empty slot, so one that has been emptied gets its marker back. */
  async #fillGaps(): Promise<void> {
    for (const slot of this.#listing.slots.slice(1)) {
      if (this.#listing.sharesIn(slot).size > 0) continue;
      await this.#requests.change(slot, {}, this.#secrets);
    }
  }

  async #changeUnlessBarred(change: SlotChange): Promise<boolean> {
    try {
      await this.#requests.change(this.#slot, change, this.#secrets);
      return true;
    } catch (error) {
      if (is500(error) && (await this.#requests.isBarred(this.#slot, this.#secrets))) return false;
      throw error;
    }
  }

  /**
   * Without this, each write to a full disk would tear one more slot. The reported space ignores
   * quotas, so as many bytes are first written to a slot of no set, and deleted.
   */
  async #requireRoom({ write = new Map<bigint, Uint8Array>() }: SlotChange): Promise<void> {
    const neededBytes = [...write.values()].reduce((sum, { length }) => sum + length, SPARE_BYTES);
    if ((await this.#requests.roomBytes()) < neededBytes) {
      throw new StorageError('full', NO_ROOM, { httpStatus: 500 });
    }
    const trial = this.#requests.forSet(toBase32(randomBytes(16)));
    try {
      await trial.change(0, { write: new Map([[0n, randomBytes(neededBytes)]]) }, this.#secrets);
    } finally {
      await trial.change(0, { remove: [0n] }, this.#secrets);
    }
  }
}
