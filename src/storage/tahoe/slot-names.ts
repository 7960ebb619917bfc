/* The names of a set's slots and of their shares. Stored data depends on them: never change them. */
import { createHash } from 'node:crypto';
import { toBase32 } from '../../format/base32.js';

export const MAX_SLOTS = 1024;

/** A share number has 64 bits: 11 for its kind, and then 53 for a record's id. */
const ID_BITS = 53n;
const ID_MASK = (1n << ID_BITS) - 1n;
const RECEIPT_KIND = 1;
const MARKER_KIND = 2;
const FIRST_TOMBSTONE_KIND = 1024;

/** Every slot but the first has this share, so that it is not empty once it has been used. */
export const MARKER_SHARE = shareNumber(MARKER_KIND, 0);
/** The content of a share that matters only for its number. A share cannot be empty. */
export const FILLER = Uint8Array.of(1);

/** A record in one slot of its set. Slots are counted from 0. */
export interface Copy {
  readonly slot: number;
  readonly id: number;
}

/** The storage index of one of a set's slots. */
export function slotName(set: string, slot: number): string {
  if (slot === 0) return set;
  const hash = createHash('sha256').update(`waybill slot v1\n${set}\n${slot}`);
  return toBase32(hash.digest().subarray(0, 16));
}

export function recordShare(id: number): bigint {
  return BigInt(id);
}

/** The server makes this share after the record's, so it proves that the record was stored whole. */
export function receiptShare(id: number): bigint {
  return shareNumber(RECEIPT_KIND, id);
}

/** This share, in a later slot, stands for the deletion of a copy that cannot be removed. */
export function tombstoneShare({ slot, id }: Copy): bigint {
  return shareNumber(FIRST_TOMBSTONE_KIND + slot, id);
}

/** The ids of the records among a slot's shares. */
export function recordsAmong(shares: Iterable<bigint>): number[] {
  return [...shares].filter((share) => share <= ID_MASK).map(Number);
}

/** The shares that store a record. */
export function sharesOfRecord(id: number, bytes: Uint8Array): Map<bigint, Uint8Array> {
  return new Map([
    [recordShare(id), bytes],
    [receiptShare(id), FILLER],
  ]);
}

function shareNumber(kind: number, id: number): bigint {
  return (BigInt(kind) << ID_BITS) | BigInt(id);
}
