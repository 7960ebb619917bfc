import * as z from 'zod/mini';
import type { Waybill } from '../../api/waybill.js';
import { validate } from '../../base/validate.js';
import { WaybillError } from '../../errors.js';
import type { ReadTreeOptions } from '../options.js';
import { pathInTree, ROOT_PATH } from '../paths.js';
import type { TreeEntry, WalkedEntry } from '../results.js';
import { inDirectoryOf, readChild } from './listing.js';
import { StoredTree } from './stored-tree.js';

/**
 * The entries of one stored directory, which is given by its cap or by its own entry. A file is
 * refused with `INVALID_ARGUMENT`.
 */
export async function listDirectory(
  waybill: Waybill,
  directory: string | TreeEntry,
  options: Pick<ReadTreeOptions, 'signal'> = {},
): Promise<TreeEntry[]> {
  return [...(await entriesIn(waybill, directory, options))];
}

/** The same, parsed as they are taken. */
export async function entriesIn(
  waybill: Waybill,
  directory: string | TreeEntry,
  options: Pick<ReadTreeOptions, 'signal'>,
): Promise<Iterable<TreeEntry>> {
  const tree = new StoredTree(waybill, directory, options);
  try {
    const { children, own } = await tree.listRoot();
    const owner = tree.root.entry.owner ?? own.owner;
    return (function* () {
      for (const { entry } of children) yield inDirectoryOf(owner, entry);
    })();
  } finally {
    tree.close();
  }
}

/**
 * The entry at a path in a stored tree. Only the directories on the way are read, and links are
 * not followed. It rejects with `NOT_FOUND` if there is none.
 */
export async function findEntry(
  waybill: Waybill,
  cap: string,
  path: string,
  options: Pick<ReadTreeOptions, 'signal'> = {},
): Promise<TreeEntry> {
  validate('A path', path, z.string('a string'));
  let { entry } = readChild({ name: ROOT_PATH, cap, metadata: {} });
  let walked = ROOT_PATH;
  for (const name of path.split('/').filter((part) => part !== '' && part !== '.')) {
    const isListable = walked === ROOT_PATH || entry.type === 'directory';
    const entries = isListable ? await entriesIn(waybill, entry, options) : [];
    walked = pathInTree(walked, name);
    const found = entryNamed(name, entries);
    if (!found) throw new WaybillError('NOT_FOUND', `This tree has no ${JSON.stringify(walked)}.`);
    entry = found;
  }
  return entry;
}

/** An exact match comes before one that differs only in its Unicode form. */
function entryNamed(name: string, entries: Iterable<TreeEntry>): TreeEntry | undefined {
  const normalized = name.normalize();
  let similar: TreeEntry | undefined;
  for (const entry of entries) {
    if (entry.name === name) return entry;
    if (entry.name.normalize() === normalized) similar ??= entry;
  }
  return similar;
}

/**
 * Every entry of a stored tree: the root first, and each directory before what is in it. A
 * directory that cannot be read has an `error`, and the walk goes on. A file's cap gives itself.
 *
 * @example
 * ```ts
 * for await (const { path, cap } of walkTree(waybill, treeCap)) {
 *   if (!(await waybill.health.check(cap)).healthy) console.log(path);
 * }
 * ```
 */
export async function* walkTree(
  waybill: Waybill,
  root: string | TreeEntry,
  options: ReadTreeOptions = {},
): AsyncIterable<WalkedEntry> {
  const tree = new StoredTree(waybill, root, options);
  try {
    await tree.measure();
    for await (const { entry, path, error } of tree.walk()) {
      yield { ...entry, path, error: error && { code: error.code, message: error.message } };
    }
  } finally {
    tree.close();
  }
}
