/*
 * A record on a server is a random nonce of 12 bytes, and then deflated JSON under AES-256-GCM,
 * with the record's id as associated data. docs/vault-format.md describes the fields.
 */
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import * as z from 'zod/mini';
import type { Json } from '../../base/json.js';
import { WaybillError } from '../../errors.js';

const FORMAT = 1;
const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** An entry of the catalogue. A value of null hides the key in older segments. */
export type Entry = readonly [key: string, value: Json];
/** An entry that is still in the head, with the version of the head that added it. */
export type TailEntry = readonly [key: string, value: Json, version: number];

/** A sorted, immutable part of the catalogue, stored as an ordinary file. */
export interface Segment {
  readonly cap: string;
  readonly indexOffset: number;
  readonly entries: number;
}

/** The whole state of a vault. */
export interface Head {
  /** Counts commits. */
  readonly version: number;
  /** Counts changes of names. */
  readonly nameChanges: number;
  /** The version that last gave a name to a tree. */
  readonly treeVersion: number;
  /** The version that last moved entries between the tail and the segments. */
  readonly layoutVersion: number;
  /** The id of the one home that may change the vault. */
  readonly writer: string;
  /** The identities of the servers that make the quorum. */
  readonly members: readonly string[];
  /** While the members change, a quorum of these is needed too. */
  readonly nextMembers: readonly string[] | null;
  /** The ids of the latest commits, so that a process can tell whether its own took effect. */
  readonly commits: readonly string[];
  /** Oldest first. */
  readonly segments: readonly Segment[];
  /** The changes since the newest segment, by key. */
  readonly tail: readonly TailEntry[];
}

/** Orders the processes that commit. The second part is random, so no two have the same ballot. */
export type Ballot = readonly [round: number, process: string];

/** A record without a head only announces its ballot. */
export interface HeadRecord {
  readonly ballot: Ballot;
  readonly head: Head | null;
}

const TEXT = z.string();
const COUNT = z.int();
const VALUE = z.custom<Json>();
const VERSIONED = z.object({ format: COUNT });
const RECORD: z.ZodMiniType<HeadRecord> = z.object({
  ballot: z.tuple([COUNT, TEXT]),
  head: z.nullable(
    z.object({
      version: COUNT,
      nameChanges: COUNT,
      treeVersion: COUNT,
      layoutVersion: COUNT,
      writer: TEXT,
      members: z.array(TEXT),
      nextMembers: z.nullable(z.array(TEXT)),
      commits: z.array(TEXT),
      segments: z.array(z.object({ cap: TEXT, indexOffset: COUNT, entries: COUNT })),
      tail: z.array(z.tuple([TEXT, VALUE, COUNT])),
    }),
  ),
});

export function newBallot(round: number): Ballot {
  return [round, randomBytes(9).toString('base64url')];
}

export function compareBallots(a: Ballot, b: Ballot): number {
  return a[0] - b[0] || compareKeys(a[1], b[1]);
}

/** A head that sorts later includes every commit that was acknowledged before it. */
export function compareRecords(a: HeadRecord, b: HeadRecord): number {
  return compareBallots(a.ballot, b.ballot) || (a.head?.version ?? -1) - (b.head?.version ?? -1);
}

export function compareKeys(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

export function encryptRecord(key: Uint8Array, id: number, record: HeadRecord): Uint8Array {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(String(id)));
  const ciphertext = cipher.update(deflateJson({ format: FORMAT, ...record }));
  return Buffer.concat([nonce, ciphertext, cipher.final(), cipher.getAuthTag()]);
}

/** Gives null for a record that is torn, damaged or forged. */
export function decryptRecord(key: Uint8Array, id: number, bytes: Uint8Array): HeadRecord | null {
  let plaintext;
  try {
    const nonce = bytes.subarray(0, NONCE_BYTES);
    const decipher = createDecipheriv(CIPHER, key, nonce, { authTagLength: TAG_BYTES });
    decipher.setAAD(Buffer.from(String(id))).setAuthTag(bytes.subarray(-TAG_BYTES));
    plaintext = decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
    decipher.final();
  } catch {
    return null;
  }
  // Only a holder of the key can have written this, so it must never be passed over or deleted.
  const json = inflateJson(plaintext);
  if (parseVaultJson(VERSIONED, json).format > FORMAT) {
    throw new WaybillError(
      'VAULT_TOO_NEW',
      'A newer Waybill has changed this vault. Upgrade to use it.',
    );
  }
  return parseVaultJson(RECORD, json);
}

export function deflateJson(value: unknown): Buffer {
  return deflateRawSync(JSON.stringify(value), { level: 1 });
}

export function inflateJson(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(inflateRawSync(bytes).toString());
  } catch {
    throw malformedCatalogue();
  }
}

export function parseVaultJson<T>(schema: z.ZodMiniType<T>, value: unknown): T {
  const result = z.safeParse(schema, value);
  if (result.success) return result.data;
  throw malformedCatalogue();
}

function malformedCatalogue(): WaybillError {
  return new WaybillError(
    'VAULT_DAMAGED',
    "This vault's catalogue is authentic, but malformed. Another program may have written it.",
  );
}
