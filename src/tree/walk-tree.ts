import * as z from 'zod/mini';
import { validate } from '../base/validate.js';
import { WaybillError } from '../errors.js';
import type { Waybill } from '../index.js';
import { readChild } from './listing.js';
import { pathInTree, ROOT_PATH } from './names.js';
import type { ReadTreeOptions } from './options.js';
import type { TreeEntry, WalkedEntry } from './results.js';
import { StoredTree } from './stored-tree.js';

/** The entries of one stored directory. A file's cap is refused with `INVALID_ARGUMENT`. */
export async function listDirectory(
  waybill: Waybill,
  cap: string,
  options: Pick<ReadTreeOptions, 'signal'> = {},
): Promise<TreeEntry[]> {
  const tree = new StoredTree(waybill, cap, options);
  try {
    return (await tree.listRoot()).children.map(({ entry }) => entry);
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
    const entries = isListable ? await listDirectory(waybill, entry.cap, options) : [];
    walked = pathInTree(walked, name);
    const found =
      entries.find((child) => child.name === name) ??
      entries.find((child) => child.name.normalize() === name.normalize());
    if (!found) throw new WaybillError('NOT_FOUND', `This tree has no ${JSON.stringify(walked)}.`);
    entry = found;
  }
  return entry;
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
  cap: string,
  options: ReadTreeOptions = {},
): AsyncIterable<WalkedEntry> {
  const tree = new StoredTree(waybill, cap, options);
  try {
    await tree.measure();
    for await (const { entry, path, error } of tree.walk()) {
      yield { ...entry, path, error: error && { code: error.code, message: error.message } };
    }
  } finally {
    tree.close();
  }
}
