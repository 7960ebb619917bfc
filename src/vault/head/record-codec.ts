/*
 * A record on a server is a random nonce of 12 bytes, and then deflated JSON under AES-256-GCM,
 * with the record's id as associated data.
 */
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import * as z from 'zod/mini';
import type { Json } from '../../base/json.js';
import { WaybillError } from '../../errors.js';
import { deflateJson, inflateJson, parseVaultJson } from '../vault-json.js';
import type { HeadRecord } from './head.js';

const FORMAT = 2;
const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
/** From format 2 on, an id is this, plus 40 random bits, and then 12 bits of their MAC. */
const ID_BASE = 2 ** 52;
const ID_TAGS = 2 ** 12;
/** A forced take-over of format 1 added this many rounds. */
const FORMAT_1_ROUNDS_PER_LINE = 1_000_000_000;

const TEXT = z.string();
const COUNT = z.int();
const VERSIONED = z.object({ format: COUNT });
const BALLOT = z.tuple([COUNT, TEXT]);

const FORMAT_1_FIELDS = {
  version: COUNT,
  nameChanges: COUNT,
  treeVersion: COUNT,
  layoutVersion: COUNT,
  writer: TEXT,
  members: z.array(TEXT),
  nextMembers: z.nullable(z.array(TEXT)),
  commits: z.array(TEXT),
  segments: z.array(z.object({ cap: TEXT, indexOffset: COUNT, entries: COUNT })),
  tail: z.array(z.tuple([TEXT, z.custom<Json>(), COUNT])),
};
const FORMAT_1_RECORD = z.object({ ballot: BALLOT, head: z.nullable(z.object(FORMAT_1_FIELDS)) });

const SERVER = z.object({
  identity: TEXT,
  id: TEXT,
  kind: TEXT,
  location: z.nullable(TEXT),
  options: z.record(TEXT, z.union([TEXT, z.number(), z.boolean()])),
});
const GRID = z.object({
  servers: z.array(SERVER),
  shares: z.object({ needed: COUNT, happy: COUNT, total: COUNT }),
  segmentSize: COUNT,
  placement: z.object({
    surviveZoneLoss: z.optional(COUNT),
    restoreFromPreferred: z.optional(z.boolean()),
    maxSharesPerServer: z.optional(COUNT),
  }),
});
const ANCESTOR = z.object({
  line: TEXT,
  round: COUNT,
  version: COUNT,
  servers: z.array(TEXT),
  hasLosses: z.boolean(),
});
/** Fields that a later release adds within this format pass through a commit. */
const HEAD = z.looseObject({
  ...FORMAT_1_FIELDS,
  line: TEXT,
  ancestors: z.array(ANCESTOR),
  salvagedAt: z.number(),
  historyStart: z.nullable(z.number()),
  grid: z.nullable(GRID),
});
const RECORD: z.ZodMiniType<HeadRecord> = z.object({ ballot: BALLOT, head: z.nullable(HEAD) });

export function newRecordId(key: Uint8Array): number {
  return idWithTag(key, randomBytes(5).readUIntBE(0, 5));
}

/** Tells a record of format 2 or later from junk, and from one of format 1, without reading it. */
export function isTaggedId(key: Uint8Array, id: number): boolean {
  return id >= ID_BASE && id === idWithTag(key, Math.floor((id - ID_BASE) / ID_TAGS));
}

/** Format 1 named no lines, but its rounds show how often it was forced. */
export function format1LineOf(round: number): string {
  return String(Math.floor(round / FORMAT_1_ROUNDS_PER_LINE));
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
  const { format } = parseVaultJson(VERSIONED, json);
  if (format > FORMAT) {
    throw new WaybillError(
      'VAULT_TOO_NEW',
      'A newer Waybill has changed this vault. Upgrade to use it.',
    );
  }
  return format === FORMAT ? parseVaultJson(RECORD, json) : upgradeRecord(json);
}

function upgradeRecord(json: unknown): HeadRecord {
  const { ballot, head } = parseVaultJson(FORMAT_1_RECORD, json);
  const line = format1LineOf(ballot[0]);
  const added = { line, ancestors: [], salvagedAt: 0, historyStart: null, grid: null };
  return { ballot, head: head && { ...head, ...added } };
}

function idWithTag(key: Uint8Array, random: number): number {
  const tag = createHmac('sha256', key).update(`id ${random}`).digest().readUInt16BE() % ID_TAGS;
  return ID_BASE + random * ID_TAGS + tag;
}
