/* Tells a torn share from a passing fault. The server answers a read of either with HTTP 500. */
import type { ServerSecrets } from '../storage-server.js';
import type { SlotListing } from './slot-listing.js';
import { receiptShare, recordShare, type Copy } from './slot-names.js';
import { failsWith500, type SlotRequests } from './slot-requests.js';

const READS = 4;
/** No slot has a share of this kind. */
const ABSENT_SHARE = 3n << 53n;

/**
 * Whether every one of several reads of a share fails. After each, the server must list the slot
 * and answer a read of another share, or this rejects: the fault is then not that share's.
 */
export async function isUnreadable(
  requests: SlotRequests,
  slot: number,
  share: bigint,
): Promise<boolean> {
  for (let read = 0; read < READS; read++) {
    if (!(await failsWith500(requests.read(slot, share)))) return false;
    await Promise.all([requests.list(slot), requests.read(slot, ABSENT_SHARE)]);
  }
  return true;
}

/**
 * The torn copies in a slot that still lack a tombstone. The slot must be barred. A copy with a
 * receipt was once whole, so it counts only if no other share can be what bars the slot.
 */
export async function findTornCopies(
  requests: SlotRequests,
  listing: SlotListing,
  slot: number,
  secrets: ServerSecrets,
): Promise<Copy[]> {
  const unreadable: Copy[] = [];
  for (const copy of listing.liveCopies()) {
    if (copy.slot !== slot) continue;
    if (await isUnreadable(requests, slot, recordShare(copy.id))) unreadable.push(copy);
  }
  if (unreadable.length === 0 || !(await requests.isBarred(slot, secrets))) return [];

  const neverWhole = unreadable.filter((copy) => !listing.hasReceipt(copy));
  if (neverWhole.length > 0) return neverWhole;
  const suspects = new Set(unreadable.flatMap(({ id }) => [recordShare(id), receiptShare(id)]));
  for (const share of listing.sharesIn(slot)) {
    if (!suspects.has(share) && (await failsWith500(requests.read(slot, share)))) return [];
  }
  return unreadable;
}
