/*
 * The vault's record of its own files. Nothing is deleted unless it is recorded here, and a file is
 * recorded before any server hears of it.
 *
 * A file's key is derived from its content and a random salt. Equal content finds the salt again
 * for as long as its file is alive, and so is one file. A file that is condemned loses its salt, so
 * no upload ever has its storage index again, and no deletion can come too late.
 */
import { createHmac, randomBytes } from 'node:crypto';
import * as z from 'zod/mini';
import { toBase32 } from '../../format/base32.js';
import { KEY_BYTES, storageIndexOf } from '../../format/hashes.js';
import type { Entry } from '../head/head.js';
import { parseVaultJson } from '../vault-json.js';
import type { Snapshot } from './snapshot.js';
import type { Transaction } from './transaction.js';

/** By content id: the salt. By storage index: a file that is alive, and one that is condemned. */
const SALTS = 'c/';
const FILES = 'f/';
const CONDEMNED = 'd/';
const MAX_CLAIMS = 8;
/** A claim that belongs to no process, and so protects nothing. */
const ENDED_CLAIM = '-';

const FILE = z.object({
  contentId: z.string(),
  storedBytes: z.number(),
  /** When, and in which commit, it was last claimed or named. */
  time: z.number(),
  version: z.number(),
  /** The processes that began to store it, and have not named it or given it up. */
  claims: z.array(z.string()),
  /** Set on a segment that has left the head. A server's older head may still need it. */
  isCatalogue: z.optional(z.boolean()),
});
const CONDEMNED_FILE = z.object({
  storedBytes: z.number(),
  time: z.number(),
  /** Whether an upload may still be writing its shares. */
  wasClaimed: z.boolean(),
  isCatalogue: z.optional(z.boolean()),
});

export type VaultFile = z.infer<typeof FILE>;
export type CondemnedFile = z.infer<typeof CONDEMNED_FILE>;

/** Who acts, and when. */
export interface FileClaim {
  readonly claimant: string;
  readonly time: number;
}

export async function findVaultFile(
  catalogue: Snapshot | Transaction,
  storageIndex: string,
): Promise<VaultFile | null> {
  const value = await catalogue.get(FILES + storageIndex);
  return value === null ? null : parseVaultJson(FILE, value);
}

/** Records a file that is about to be stored, and gives its key. */
export async function claimContent(
  transaction: Transaction,
  contentKey: Uint8Array,
  storedBytes: number,
  claim: FileClaim,
): Promise<Uint8Array> {
  const derive = (text: string): Buffer =>
    createHmac('sha256', contentKey).update(text).digest().subarray(0, KEY_BYTES);
  const contentId = derive('id').toString('base64url');
  const known = await transaction.get(SALTS + contentId);
  const salt = typeof known === 'string' ? known : randomBytes(12).toString('base64url');
  const key = derive(`key ${salt}`);
  const storageIndex = toBase32(storageIndexOf(key));
  const claims =
    known === null ? [] : ((await findVaultFile(transaction, storageIndex))?.claims ?? []);
  transaction.set(SALTS + contentId, salt);
  touch(
    transaction,
    storageIndex,
    { contentId, storedBytes },
    claim.time,
    withClaim(claims, claim),
  );
  return key;
}

/** Claims a file for an upload that is resumed. Resolves to false if the file has been condemned. */
export async function reclaimFile(
  transaction: Transaction,
  storageIndex: string,
  claim: FileClaim,
): Promise<boolean> {
  const file = await findVaultFile(transaction, storageIndex);
  if (file) touch(transaction, storageIndex, file, claim.time, withClaim(file.claims, claim));
  return file !== null;
}

/**
 * Ends a claim, and keeps a collection that began before this commit from condemning the file.
 * Resolves to false if it has been condemned already. Its upload may have written shares since they
 * were deleted, so it is then put back on the list to delete.
 */
export async function releaseFile(
  transaction: Transaction,
  storageIndex: string,
  { claimant, time }: FileClaim,
): Promise<boolean> {
  const file = await findVaultFile(transaction, storageIndex);
  if (file) {
    const claims = file.claims.filter((other) => other !== claimant);
    touch(transaction, storageIndex, file, time, claims);
  } else if ((await transaction.get(CONDEMNED + storageIndex)) === null) {
    transaction.set(CONDEMNED + storageIndex, { storedBytes: 0, time, wasClaimed: true });
  }
  return file !== null;
}

/** Ends the claim of an upload that did not finish. A request of it may still reach a server. */
export async function abandonFile(
  transaction: Transaction,
  storageIndex: string,
  claim: FileClaim,
): Promise<void> {
  if (await releaseFile(transaction, storageIndex, claim)) {
    await reclaimFile(transaction, storageIndex, { ...claim, claimant: ENDED_CLAIM });
  }
}

/** Starts a file's grace period again, and keeps a collection that is under way from condemning it. */
export async function touchFile(
  transaction: Transaction,
  storageIndex: string,
  { time, isCatalogue }: Pick<VaultFile, 'time' | 'isCatalogue'>,
): Promise<void> {
  const file = await findVaultFile(transaction, storageIndex);
  if (file) touch(transaction, storageIndex, { ...file, isCatalogue }, time, file.claims);
}

export function entryOfFile(storageIndex: string, { isCatalogue, ...file }: VaultFile): Entry {
  return [FILES + storageIndex, { ...file, ...(isCatalogue && { isCatalogue }) }];
}

export function entryOfCondemned(
  storageIndex: string,
  { isCatalogue, ...file }: CondemnedFile,
): Entry {
  return [CONDEMNED + storageIndex, { ...file, ...(isCatalogue && { isCatalogue }) }];
}

export function condemnFile(
  transaction: Transaction,
  storageIndex: string,
  file: VaultFile,
  time: number,
): void {
  const { contentId, storedBytes, claims, isCatalogue } = file;
  transaction.set(SALTS + contentId, null);
  transaction.set(FILES + storageIndex, null);
  const wasClaimed = claims.length > 0;
  transaction.set(
    ...entryOfCondemned(storageIndex, { storedBytes, time, wasClaimed, isCatalogue }),
  );
}

/** Drops the last record of a file, once no server has a share of it. */
export function forgetFile(transaction: Transaction, storageIndex: string): void {
  transaction.set(CONDEMNED + storageIndex, null);
}

export function liveFiles(snapshot: Snapshot): AsyncGenerator<[string, VaultFile][], void> {
  return table(snapshot, FILES, FILE);
}

export function condemnedFiles(
  snapshot: Snapshot,
): AsyncGenerator<[string, CondemnedFile][], void> {
  return table(snapshot, CONDEMNED, CONDEMNED_FILE);
}

async function* table<Row>(
  snapshot: Snapshot,
  prefix: string,
  schema: z.ZodMiniType<Row>,
): AsyncGenerator<[string, Row][], void> {
  for await (const page of snapshot.scan(prefix)) {
    yield page.map(([key, value]) => [key.slice(prefix.length), parseVaultJson(schema, value)]);
  }
}

function touch(
  transaction: Transaction,
  storageIndex: string,
  {
    contentId,
    storedBytes,
    isCatalogue,
  }: Pick<VaultFile, 'contentId' | 'storedBytes' | 'isCatalogue'>,
  time: number,
  claims: string[],
): void {
  const { version } = transaction;
  transaction.set(
    ...entryOfFile(storageIndex, { contentId, storedBytes, time, version, claims, isCatalogue }),
  );
}

function withClaim(claims: readonly string[], { claimant }: FileClaim): string[] {
  return [...new Set([...claims, claimant])].slice(-MAX_CLAIMS);
}
