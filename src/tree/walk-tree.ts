import type { Waybill } from '../index.js';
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
