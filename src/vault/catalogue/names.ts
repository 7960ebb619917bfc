/*
 * Every change of a name adds an entry, so a put needs no lookup, and a collection can tell when
 * each old object lost its name. The key is `n/`, the name's UTF-8, a zero, and a number that falls
 * with each change. So the newest entry of a name comes first.
 */
import * as z from 'zod/mini';
import { invalidArgument } from '../../base/validate.js';
import { parseVaultJson, type Entry } from '../head/head.js';
import type { VaultObject } from '../results.js';
import type { Snapshot } from './snapshot.js';
import type { Transaction } from './transaction.js';

const PREFIX = 'n/';
/** The longest name of an object, in bytes of UTF-8. */
export const MAX_NAME_BYTES = 1024;
const ORDER_DIGITS = 11;

const OBJECT = z.tuple([z.number(), z.enum(['file', 'tree']), z.string(), z.number()]);
const DELETION = z.tuple([z.number()]);
const VERSION = z.union([OBJECT, DELETION]);

/** One state of a name: an object, or with none a deletion. */
export interface NameVersion {
  readonly key: string;
  readonly name: string;
  readonly time: number;
  readonly object: VaultObject | null;
}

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

export function setName(
  transaction: Transaction,
  { name, time, type, cap, size }: VaultObject,
): void {
  transaction.changedNames.set(name, true);
  transaction.set(nextKey(transaction, name), [time, type, cap, size]);
}

export function deleteName(transaction: Transaction, name: string, time: number): void {
  transaction.changedNames.set(name, false);
  transaction.set(nextKey(transaction, name), [time]);
}

/** Whether a name has an object, with the changes that the transaction has made so far. */
export async function isTaken(transaction: Transaction, name: string): Promise<boolean> {
  return transaction.changedNames.get(name) ?? (await findName(transaction.base, name)) !== null;
}

export async function findName(snapshot: Snapshot, name: string): Promise<VaultObject | null> {
  for await (const [newest] of snapshot.scan(`${keyOf(name)}\0`)) {
    if (newest) return versionOf(newest).object;
  }
  return null;
}

/** The versions of each name that has a prefix and sorts beyond `after`, newest first. */
export async function* nameHistories(
  snapshot: Snapshot,
  prefix = '',
  after?: string,
): AsyncGenerator<readonly NameVersion[][], void> {
  const from = after === undefined ? undefined : `${keyOf(after)}\x01`;
  let open: NameVersion[] = [];
  for await (const page of snapshot.scan(keyOf(prefix), from)) {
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
  prefix = '',
  after?: string,
): AsyncGenerator<readonly VaultObject[], void> {
  for await (const histories of nameHistories(snapshot, prefix, after)) {
    yield histories.flatMap(([current]) => current?.object ?? []);
  }
}

function keyOf(name: string): string {
  return PREFIX + Buffer.from(name).toString('latin1');
}

function nextKey(transaction: Transaction, name: string): string {
  const order = Number.MAX_SAFE_INTEGER - transaction.nameChanges++;
  return `${keyOf(name)}\0${order.toString(36).padStart(ORDER_DIGITS, '0')}`;
}

function versionOf([key, value]: Entry): NameVersion {
  const name = Buffer.from(key.slice(PREFIX.length, -ORDER_DIGITS - 1), 'latin1').toString();
  const fields = parseVaultJson(VERSION, value);
  if (fields.length === 1) return { key, name, time: fields[0], object: null };
  const [time, type, cap, size] = fields;
  return { key, name, time, object: { name, type, size, time, cap } };
}
