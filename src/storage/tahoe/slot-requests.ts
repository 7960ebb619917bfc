import { slicesOf } from '../http/slices-of.js';
import { MAX_RECORD_BYTES } from '../record-paths.js';
import { StorageError } from '../storage-error.js';
import type { Call, ServerSecrets } from '../storage-server.js';
import {
  readRoom,
  readSlotShares,
  requireSlotWritten,
  slotWriteMessage,
  wasSlotWritten,
  type SlotChange,
} from './messages.js';
import { FILLER, MARKER_SHARE, slotName } from './slot-names.js';
import type { TahoeClient } from './tahoe-client.js';

/** The replies to a listing and to a write name every share of the slot, in about 10 bytes each. */
const MAX_SLOT_MESSAGE_BYTES = 2 ** 20;

/** The requests that one call sends to the slots of one set. Each method is one request. */
export class SlotRequests {
  readonly set: string;
  readonly #client: TahoeClient;
  readonly #call: Call;

  constructor(client: TahoeClient, set: string, call: Call) {
    this.set = set;
    this.#client = client;
    this.#call = call;
  }

  /** The same call's requests to another set. */
  forSet(set: string): SlotRequests {
    return new SlotRequests(this.#client, set, this.#call);
  }

  async list(slot: number): Promise<Set<bigint>> {
    const reply = await this.#client.send(
      {
        purpose: 'list records',
        method: 'GET',
        path: `mutable/${slotName(this.set, slot)}/shares`,
        messageBytes: MAX_SLOT_MESSAGE_BYTES,
        validStatuses: [200],
      },
      this.#call,
    );
    return new Set(readSlotShares(reply));
  }

  /** Resolves to null if there is no such share. */
  async read(slot: number, share: bigint): Promise<Uint8Array | null> {
    const { status, body } = await this.#client.send(
      {
        purpose: 'read a record',
        method: 'GET',
        path: `mutable/${slotName(this.set, slot)}/${share}`,
        dataBytes: MAX_RECORD_BYTES,
        validStatuses: [200, 404],
      },
      this.#call,
    );
    return status === 404 ? null : body;
  }

  /** A change to any slot but the first also writes that slot's marker. */
  async change(slot: number, change: SlotChange, secrets: ServerSecrets): Promise<void> {
    const write = new Map(change.write);
    if (slot > 0) write.set(MARKER_SHARE, FILLER);
    const message = slotWriteMessage({ ...change, write });
    const reply = await this.#client.send(
      {
        purpose: change.remove ? 'delete a record' : 'store a record',
        method: 'POST',
        path: `mutable/${slotName(this.set, slot)}/read-test-write`,
        headers: { 'content-type': 'application/cbor' },
        secrets: { of: secrets, kinds: ['writeEnabler', 'leaseRenew', 'leaseCancel'] },
        body: { length: message.length, slices: slicesOf(message, this.#call) },
        messageBytes: MAX_SLOT_MESSAGE_BYTES,
        validStatuses: [200],
      },
      this.#call,
    );
    const isDeclined = change.unless !== undefined && wasSlotWritten(reply) === false;
    if (!isDeclined) requireSlotWritten(reply);
  }

  /** Whether a slot refuses even a change of nothing, as one with a torn share does. */
  isBarred(slot: number, secrets: ServerSecrets): Promise<boolean> {
    // Addressed as the first slot of a set, it gets no marker, and so the request needs no room.
    const alone = this.forSet(slotName(this.set, slot));
    return failsWith500(alone.change(0, {}, secrets));
  }

  async renew(slot: number, secrets: ServerSecrets): Promise<void> {
    await this.#client.send(
      {
        purpose: 'renew the lease of a record',
        method: 'PUT',
        path: `lease/${slotName(this.set, slot)}`,
        secrets: { of: secrets, kinds: ['leaseRenew', 'leaseCancel'] },
        validStatuses: [204, 404],
      },
      this.#call,
    );
  }

  async roomBytes(): Promise<number> {
    const reply = await this.#client.send(
      { purpose: 'report its free space', method: 'GET', path: 'version', validStatuses: [200] },
      this.#call,
    );
    return readRoom(reply) ?? Infinity;
  }
}

/** The server answers every exception of its own with a bare HTTP 500. */
export function is500(error: unknown): error is StorageError {
  return error instanceof StorageError && error.httpStatus === 500;
}

/** Any other error is rethrown. */
export async function failsWith500(request: Promise<unknown>): Promise<boolean> {
  try {
    await request;
    return false;
  } catch (error) {
    if (is500(error)) return true;
    throw error;
  }
}
