import type { ServerSecrets } from '../storage-server.js';
import type { SlotListing } from './slot-listing.js';
import { recordShare, sharesOfRecord, tombstoneShare, type Copy } from './slot-names.js';
import { failsWith500, type SlotRequests } from './slot-requests.js';
import { SlotWriter } from './slot-writer.js';
import { isUnreadable } from './torn-shares.js';

/**
 * Renews every slot in use. The server stops renewing a slot when it comes to a torn share, so the
 * records and tombstones that are only in such slots are written again, to a later one.
 */
export async function renewSlots(
  requests: SlotRequests,
  listing: SlotListing,
  secrets: ServerSecrets,
): Promise<void> {
  const outcomes = await Promise.all(listing.slots.map((slot) => renew(requests, slot, secrets)));
  const renewed = listing.slots.filter((slot) => outcomes[slot]);
  const lastRefused = outcomes.lastIndexOf(false);
  if (lastRefused < 0) return;

  const writer = new SlotWriter(requests, listing, secrets);
  const isRenewed = (share: bigint): boolean =>
    renewed.some((slot) => listing.sharesIn(slot).has(share));
  const lapsing = listing.deletedCopies().filter((copy) => !isRenewed(tombstoneShare(copy)));
  await writer.addTombstones(lapsing, lastRefused);

  for (const id of new Set(listing.liveCopies().map((copy) => copy.id))) {
    const copy = listing.bestCopyOf(id);
    if (!copy || renewed.includes(copy.slot)) continue;
    const bytes = await readUnlessTorn(requests, listing, copy);
    if (!bytes?.length) continue;
    // The condition keeps a record that has just been deleted from coming back.
    const change = { write: sharesOfRecord(id, bytes), unless: tombstoneShare(copy) };
    await writer.add(change, lastRefused);
  }
}

/** It asks twice, so that one passing fault does not use up a slot. */
async function renew(
  requests: SlotRequests,
  slot: number,
  secrets: ServerSecrets,
): Promise<boolean> {
  const isRefused = (): Promise<boolean> => failsWith500(requests.renew(slot, secrets));
  return !(await isRefused()) || !(await isRefused());
}

async function readUnlessTorn(
  requests: SlotRequests,
  listing: SlotListing,
  copy: Copy,
): Promise<Uint8Array | null> {
  const share = recordShare(copy.id);
  if (!listing.hasReceipt(copy) && (await isUnreadable(requests, copy.slot, share))) return null;
  return requests.read(copy.slot, share);
}
