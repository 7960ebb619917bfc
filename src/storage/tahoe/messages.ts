import { decode, type DecodeOptions, encode, Tagged } from 'cborg';
import { badReply, type HttpReply } from '../http/http-message.js';
import { isCount } from '../request-errors.js';
import type { Allocation, Description, Grant } from '../storage-server.js';

/** The longest real message, a grant that names 256 shares, has about 500 bytes. */
export const MAX_MESSAGE_BYTES = 16 * 1024;

const SET_TAG = 258;
const MAX_SHARE_NUMBER = 255;
const MAX_REASON_CHARACTERS = 1000;
const PROTOCOL = 'http://allmydata.org/tahoe/protocols/storage/v1';
const DECODING: DecodeOptions = { useMaps: true, tags: { [SET_TAG]: (content) => content() } };

export function allocationMessage({ shares, shareBytes }: Allocation): Uint8Array {
  return encode({
    'share-numbers': new Tagged(SET_TAG, [...new Set(shares)]),
    'allocated-size': shareBytes,
  });
}

/** The server refuses an empty reason, and a very long one. */
export function corruptionMessage(reason: string): Uint8Array {
  return encode({ reason: reason.slice(0, MAX_REASON_CHARACTERS) || 'No reason was given.' });
}

/** What one request does to the shares of a mutable slot. */
export interface SlotChange {
  /** Shares to write whole. */
  readonly write?: ReadonlyMap<bigint, Uint8Array>;
  readonly remove?: readonly bigint[];
  /** If the slot has this share, nothing is changed. */
  readonly unless?: bigint;
}

/** The keys of a map are encoded in ascending order, and the server changes shares in that order. */
export function slotWriteMessage({ write, remove = [], unless }: SlotChange): Uint8Array {
  const vectors = new Map<bigint, unknown>();
  const removal = { test: [], write: [], 'new-length': 0 };
  for (const share of remove) vectors.set(share, removal);
  for (const [share, data] of write ?? []) {
    vectors.set(share, { test: [], write: [{ offset: 0, data }], 'new-length': data.length });
  }
  if (unless !== undefined) {
    const isAbsent = { offset: 0, size: 1, specimen: new Uint8Array() };
    vectors.set(unless, { ...removal, test: [isAbsent] });
  }
  return encode({ 'test-write-vectors': vectors, 'read-vector': [] });
}

/** Undefined if the reply does not say. */
export function wasSlotWritten(reply: HttpReply): boolean | undefined {
  const success = fieldOf(decoded(reply), 'success');
  return typeof success === 'boolean' ? success : undefined;
}

export function requireSlotWritten(reply: HttpReply): void {
  if (wasSlotWritten(reply) !== true) throw badReply(reply.status, 'it does not confirm the write');
}

/** The share numbers of a mutable slot. Unlike those of a file, they can have 64 bits. */
export function readSlotShares(reply: HttpReply): bigint[] {
  const set = decoded(reply);
  if (!Array.isArray(set)) throw badReply(reply.status, 'it has no set of share numbers');
  return set.flatMap((share: unknown) => {
    if (isCount(share)) return [BigInt(share)];
    return typeof share === 'bigint' && share >= 0n ? [share] : [];
  });
}

export function readRoom(reply: HttpReply): Description['roomBytes'] {
  const limits = fieldOf(decoded(reply), PROTOCOL);
  const sizes = ['available-space', 'maximum-immutable-share-size'].map((name) => {
    const size = fieldOf(limits, name);
    if (typeof size === 'bigint') return size > 0 ? Infinity : 0;
    if (typeof size === 'number' && Number.isInteger(size)) return Math.max(0, size);
    throw badReply(reply.status, `it has no ${name}`);
  });
  const roomBytes = Math.min(...sizes);
  return Number.isSafeInteger(roomBytes) ? roomBytes : null;
}

export function readShares(reply: HttpReply): number[] {
  return sharesIn(decoded(reply), reply);
}

export function readGrant(reply: HttpReply, asked: readonly number[]): Grant {
  const message = decoded(reply);
  const alreadyHave = sharesIn(fieldOf(message, 'already-have'), reply);
  const allocated = sharesIn(fieldOf(message, 'allocated'), reply);
  if (allocated.some((share) => !asked.includes(share) || alreadyHave.includes(share))) {
    throw badReply(reply.status, 'it grants a share that was not asked for, or that it has');
  }
  return { alreadyHave, allocated, httpStatus: reply.status };
}

/**
 * The offset of the first byte that a share lacks after a write, or `shareBytes` if it is complete.
 */
export function readFirstMissing(reply: HttpReply, shareBytes: number): number {
  const required = fieldOf(decoded(reply), 'required');
  if (!Array.isArray(required)) throw badReply(reply.status, 'it does not say what is missing');
  let firstMissing = shareBytes;
  for (const range of required) {
    const begin = fieldOf(range, 'begin');
    const end = fieldOf(range, 'end');
    if (!isCount(begin) || !isCount(end) || begin >= end || end > shareBytes) {
      throw badReply(reply.status, 'it misses bytes that are no part of the share');
    }
    firstMissing = Math.min(firstMissing, begin);
  }
  if ((reply.status === 201) !== (required.length === 0)) {
    throw badReply(reply.status, 'its status and its body disagree on whether the share is whole');
  }
  return firstMissing;
}

function decoded({ status, body }: HttpReply): unknown {
  try {
    return decode(body, DECODING);
  } catch {
    throw badReply(status, 'it is not CBOR');
  }
}

/**
 * Looks up a key of a CBOR map. Keys are text in most messages, but bytes in the version message.
 */
function fieldOf(map: unknown, name: string): unknown {
  if (!(map instanceof Map)) return undefined;
  for (const [key, value] of map) {
    if (key === name || (key instanceof Uint8Array && Buffer.from(name).equals(key))) return value;
  }
  return undefined;
}

/** Parses a set of share numbers. A server stores any number, so those above 255 are dropped. */
function sharesIn(set: unknown, reply: HttpReply): number[] {
  if (!Array.isArray(set) || !set.every(isCount)) {
    throw badReply(reply.status, 'it has no set of share numbers');
  }
  return [...new Set(set)].filter((share) => share <= MAX_SHARE_NUMBER).sort((a, b) => a - b);
}
