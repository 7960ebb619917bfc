/*
 * Every change of a name adds an entry, so a put needs no lookup, and a collection can tell when
 * each old object lost its name. The key is `n/`, the name's UTF-8, a zero, and a number that falls
 * with each change. So the newest entry of a name comes first.
 */
import * as z from 'zod/mini';
import type { Json, JsonObject } from '../../base/json.js';
import { invalidArgument, JSON_VALUE, validate } from '../../base/validate.js';
import type { Entry, TailEntry } from '../head/head.js';
import type { VaultObject } from '../results.js';
import { parseVaultJson } from '../vault-json.js';
import type { Snapshot } from './snapshot.js';
import type { Transaction } from './transaction.js';

const PREFIX = 'n/';
/** The longest name of an object, in bytes of UTF-8. */
export const MAX_NAME_BYTES = 1024;
const ORDER_DIGITS = 11;
export const MAX_ATTRIBUTE_BYTES = 8192;

/** Fields that a later release adds within this format are passed over. */
const EXTRAS = z.object({
  attributes: z.optional(z.record(z.string(), z.custom<Json>())),
  lost: z.optional(z.boolean()),
});
const OBJECT = z.tuple([
  z.number(),
  z.enum(['file', 'tree']),
  z.string(),
  z.number(),
  z.optional(EXTRAS),
]);
const DELETION = z.tuple([z.number()]);
const VERSION = z.union([OBJECT, DELETION]);

/** One state of a name: an object, or with none a deletion. */
export interface NameVersion {
  readonly key: string;
  readonly name: string;
  readonly time: number;
  readonly object: VaultObject | null;
  /** A salvage could not restore the object. It is hidden, and its files are kept. */
  readonly isLost: boolean;
}

/** The versions of one name, newest first. */
export type NameHistory = readonly NameVersion[];

export function checkName(name: unknown): asserts name is string {
  checkPrefix(name, 'A name');
  if (name === '') throw invalidArgument('A name must not be empty.');
}

export function checkPrefix(prefix: unknown, subject = 'A prefix'): asserts prefix is string {
  if (typeof prefix !== 'string') throw invalidArgument(`${subject} must be a string.`);
  if (/[\0\p{Surrogate}]/u.test(prefix)) {
    throw invalidArgument(`${subject} must be valid Unicode, without the character U+0000.`);
  }
  if (Buffer.byteLength(prefix) > MAX_NAME_BYTES) {
    throw invalidArgument(`${subject} must have at most ${MAX_NAME_BYTES} bytes in UTF-8.`);
  }
}

export function checkAttributes(attributes: unknown): asserts attributes is JsonObject {
  validate('The attributes', attributes, JSON_VALUE);
  if (typeof attributes !== 'object' || attributes === null || Array.isArray(attributes)) {
    throw invalidArgument('The attributes must be an object.');
  }
  if (Buffer.byteLength(JSON.stringify(attributes)) > MAX_ATTRIBUTE_BYTES) {
    throw invalidArgument(`The attributes must have at most ${MAX_ATTRIBUTE_BYTES} bytes as JSON.`);
  }
}

export function setName(transaction: Transaction, object: VaultObject): void {
  const { name, time, type } = object;
  addVersion(transaction, name, valueOf({ time, object, isLost: false }));
  // A collection that has not seen this tree must look again before it condemns anything.
  if (type === 'tree') transaction.treeVersion = transaction.version;
}

export function deleteName(transaction: Transaction, name: string, time: number): void {
  addVersion(transaction, name, [time]);
}

/** Gives the current version of a name another cap for the same content. */
export function replaceCap(transaction: Transaction, version: NameVersion, cap: string): void {
  const object = version.object && { ...version.object, cap };
  const value = valueOf({ ...version, object });
  transaction.set(version.key, value);
  transaction.changedNames.set(version.name, [version.key, value]);
  if (object?.type === 'tree') transaction.treeVersion = transaction.version;
}

/** The newest version of a name, with the changes that a transaction has made so far. */
export async function currentVersion(
  catalogue: Snapshot | Transaction,
  name: string,
): Promise<NameVersion | undefined> {
  const prefix = `${keyOfName(name)}\0`;
  const entry =
    'base' in catalogue
      ? (catalogue.changedNames.get(name) ?? (await catalogue.base.newest(prefix)))
      : await catalogue.newest(prefix);
  return entry && versionOf(entry);
}

export async function findName(
  catalogue: Snapshot | Transaction,
  name: string,
): Promise<VaultObject | null> {
  return objectOf(await currentVersion(catalogue, name));
}

/** What a reader sees of a version. */
export function objectOf(version: NameVersion | undefined): VaultObject | null {
  return version && !version.isLost ? version.object : null;
}

/** The history of each name whose key has a prefix and is not below `from`, a page at a time. */
export async function* nameHistories(
  snapshot: Snapshot,
  keyPrefix = PREFIX,
  from = keyPrefix,
): AsyncGenerator<readonly NameHistory[], void> {
  let open: NameVersion[] = [];
  for await (const page of snapshot.scan(keyPrefix, from > keyPrefix ? from : keyPrefix)) {
    const histories = [];
    for (const version of page.map(versionOf)) {
      if (open[0] && open[0].name !== version.name) {
        histories.push(open);
        open = [];
      }
      open.push(version);
    }
    yield histories;
  }
  if (open.length > 0) yield [open];
}

/** The objects that have a name now, a page at a time. */
export async function* currentObjects(
  snapshot: Snapshot,
): AsyncGenerator<readonly VaultObject[], void> {
  for await (const histories of nameHistories(snapshot)) {
    yield histories.flatMap(([current]) => objectOf(current) ?? []);
  }
}

/** Every key of the name, or of a name that it is a prefix of, starts with this. */
export function keyOfName(name: string): string {
  return PREFIX + Buffer.from(name).toString('latin1');
}

/** The first key beyond those of a name. */
export function keyAfterName(name: string): string {
  return `${keyOfName(name)}\x01`;
}

/** The cap that an entry gives a name, if it is such an entry. */
export function capInEntry([key, value]: Entry | TailEntry): string | undefined {
  return key.startsWith(PREFIX) && value !== null ? versionOf([key, value]).object?.cap : undefined;
}

/** The entry of a version that is the vault's change with this number. */
export function entryOfVersion(version: NameVersion, change: number): Entry {
  return [keyOfChange(version.name, change), valueOf(version)];
}

function addVersion(transaction: Transaction, name: string, value: Json): void {
  const key = keyOfChange(name, transaction.nameChanges);
  transaction.nameChanges++;
  transaction.changedNames.set(name, [key, value]);
  transaction.set(key, value);
}

function keyOfChange(name: string, change: number): string {
  const order = Number.MAX_SAFE_INTEGER - change;
  return `${keyOfName(name)}\0${order.toString(36).padStart(ORDER_DIGITS, '0')}`;
}

function valueOf({ time, object, isLost }: Omit<NameVersion, 'key' | 'name'>): Json {
  if (!object) return [time];
  const { type, cap, size, attributes } = object;
  if (!attributes && !isLost) return [time, type, cap, size];
  return [
    time,
    type,
    cap,
    size,
    { ...(attributes && { attributes }), ...(isLost && { lost: true }) },
  ];
}

function versionOf([key, value]: Entry): NameVersion {
  const name = Buffer.from(key.slice(PREFIX.length, -ORDER_DIGITS - 1), 'latin1').toString();
  const fields = parseVaultJson(VERSION, value);
  if (fields.length === 1) return { key, name, time: fields[0], object: null, isLost: false };
  const [time, type, cap, size, { attributes, lost = false } = {}] = fields;
  // The caller gets a copy, so that it cannot change a head or a cached block.
  const object = {
    name,
    type,
    size,
    time,
    cap,
    ...(attributes && { attributes: structuredClone(attributes) }),
  };
  return { key, name, time, object, isLost: lost };
}
