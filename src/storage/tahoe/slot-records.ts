import { recordPath, recordSetPath } from '../record-paths.js';
import { StorageError } from '../storage-error.js';
import type {
  Answer,
  Call,
  RecordBytes,
  RecordListing,
  RecordName,
  RecordStore,
  ServerSecrets,
} from '../storage-server.js';
import { renewSlots } from './slot-leases.js';
import { SlotListing } from './slot-listing.js';
import { MAX_SLOTS, receiptShare, recordShare, sharesOfRecord, type Copy } from './slot-names.js';
import { failsWith500, is500, SlotRequests } from './slot-requests.js';
import { SlotWriter } from './slot-writer.js';
import type { TahoeClient } from './tahoe-client.js';
import { findTornCopies, isUnreadable } from './torn-shares.js';

const OK: Answer = { httpStatus: 200 };
/** A renewal can copy a record to a later slot while it is being deleted. */
const MAX_DELETION_PASSES = 4;

/**
 * Keeps a set of records in mutable slots, with each record as a share of its own. A set has one
 * slot until a torn share bars that from all changes. docs/tahoe.md describes the further slots.
 */
export function slotRecords(client: TahoeClient): RecordStore {
  return new SlotRecords(client);
}

class SlotRecords implements RecordStore {
  readonly #client: TahoeClient;
  /** The last slot of each set that had several when it was last listed. */
  readonly #lastSlots = new Map<string, number>();
  /** The copies that a read has found torn, by `keyOf`. */
  readonly #torn = new Set<string>();

  constructor(client: TahoeClient) {
    this.#client = client;
  }

  async list(storageIndex: string, call: Call): Promise<RecordListing> {
    recordSetPath(storageIndex);
    const requests = new SlotRequests(this.#client, storageIndex, call);
    const listing = await this.#listSlots(requests);
    const ids = new Set<number>();
    for (const copy of listing.liveCopies()) {
      if (listing.hasReceipt(copy) || !(await this.#isStillTorn(requests, copy))) ids.add(copy.id);
    }
    return { ...OK, ids: [...ids] };
  }

  async read(record: RecordName, call: Call): Promise<RecordBytes> {
    const requests = this.#requestsFor(record, call);
    const first = await this.#inOnlySlot(requests, () => requests.read(0, recordShare(record.id)));
    const bytes = first ? first.result : await this.#readFromAnySlot(requests, record.id);
    return { bytes, httpStatus: bytes ? 200 : 404 };
  }

  async write(
    record: RecordName,
    bytes: Uint8Array,
    secrets: ServerSecrets,
    call: Call,
  ): Promise<Answer> {
    const requests = this.#requestsFor(record, call);
    const change = { write: sharesOfRecord(record.id, bytes) };
    if (await this.#inOnlySlot(requests, () => requests.change(0, change, secrets))) return OK;

    const listing = await this.#listSlots(requests);
    const writer = new SlotWriter(requests, listing, secrets);
    await writer.add(change);
    try {
      const earlier = listing.liveCopies().filter(({ slot }) => slot < writer.slot);
      for (const slot of new Set(earlier.map((copy) => copy.slot))) {
        await writer.addTombstones(await findTornCopies(requests, listing, slot, secrets));
      }
    } catch (error) {
      // The record is stored, and the next write looks for torn copies again.
      if (!(error instanceof StorageError)) throw error;
    }
    if (writer.slot > 0) this.#lastSlots.set(requests.set, writer.slot);
    return OK;
  }

  async delete(record: RecordName, secrets: ServerSecrets, call: Call): Promise<Answer> {
    const requests = this.#requestsFor(record, call);
    const change = { remove: [recordShare(record.id), receiptShare(record.id)] };
    if (await this.#inOnlySlot(requests, () => requests.change(0, change, secrets))) return OK;

    for (let pass = 0; pass < MAX_DELETION_PASSES; pass++) {
      const listing = await this.#listSlots(requests);
      const copies = listing.liveCopies().filter(({ id }) => id === record.id);
      const stuck: Copy[] = [];
      for (const copy of copies) {
        try {
          await requests.change(copy.slot, change, secrets);
        } catch (error) {
          if (!is500(error) || !(await requests.isBarred(copy.slot, secrets))) throw error;
          stuck.push(copy);
        }
      }
      if (stuck.length === 0) return OK;
      await new SlotWriter(requests, listing, secrets).addTombstones(stuck);
    }
    throw new StorageError('transient', 'The server goes on listing a record that was deleted.');
  }

  async renew(storageIndex: string, secrets: ServerSecrets, call: Call): Promise<Answer> {
    recordSetPath(storageIndex);
    const requests = new SlotRequests(this.#client, storageIndex, call);
    if (!(await this.#inOnlySlot(requests, () => requests.renew(0, secrets)))) {
      await renewSlots(requests, await this.#listSlots(requests), secrets);
    }
    return {};
  }

  #requestsFor(record: RecordName, call: Call): SlotRequests {
    recordPath(record);
    return new SlotRequests(this.#client, record.storageIndex, call);
  }

  /**
   * The usual case, in one round trip: sends a request to the first slot, and lists the second.
   * It resolves to undefined if the request gets HTTP 500, or the set has further slots.
   */
  async #inOnlySlot<T>(
    requests: SlotRequests,
    send: () => Promise<T>,
  ): Promise<{ result: T } | undefined> {
    if (this.#lastSlots.has(requests.set)) return undefined;
    // Both are awaited, so that no write is still on its way when a failed call ends.
    const [sent, second] = await Promise.allSettled([send(), requests.list(1)]);
    if (sent.status === 'rejected' && !is500(sent.reason)) throw sent.reason;
    if (second.status === 'rejected') throw second.reason;
    if (sent.status === 'rejected' || second.value.size > 0) return undefined;
    return { result: sent.value };
  }

  /** Lists the known slots and the next at once, and then twice as many until the last is empty. */
  async #listSlots(requests: SlotRequests): Promise<SlotListing> {
    const slots: Set<bigint>[] = [];
    let wanted = (this.#lastSlots.get(requests.set) ?? 0) + 2;
    while (slots.length < MAX_SLOTS && slots.at(-1)?.size !== 0) {
      const start = slots.length;
      const length = Math.min(wanted, MAX_SLOTS) - start;
      const batch = Array.from({ length }, (_, offset) => requests.list(start + offset));
      slots.push(...(await Promise.all(batch)));
      wanted *= 2;
    }
    const listing = new SlotListing(slots);
    if (listing.lastSlot > 0) this.#lastSlots.set(requests.set, listing.lastSlot);
    else this.#lastSlots.delete(requests.set);
    return listing;
  }

  async #readFromAnySlot(requests: SlotRequests, id: number): Promise<Uint8Array | null> {
    const listing = await this.#listSlots(requests);
    const best = listing.bestCopyOf(id);
    if (best && listing.hasReceipt(best)) return requests.read(best.slot, recordShare(id));
    for (const copy of listing.liveCopies().filter((live) => live.id === id)) {
      if (!(await isUnreadable(requests, copy.slot, recordShare(id)))) {
        return requests.read(copy.slot, recordShare(id));
      }
      this.#torn.add(keyOf(requests, copy));
    }
    return null;
  }

  /** Each listing reads a torn copy again, so one that has become readable is listed at once. */
  async #isStillTorn(requests: SlotRequests, copy: Copy): Promise<boolean> {
    const key = keyOf(requests, copy);
    if (!this.#torn.has(key)) return false;
    if (await failsWith500(requests.read(copy.slot, recordShare(copy.id)))) return true;
    this.#torn.delete(key);
    return false;
  }
}

function keyOf({ set }: SlotRequests, { slot, id }: Copy): string {
  return `${set}/${slot}/${id}`;
}
