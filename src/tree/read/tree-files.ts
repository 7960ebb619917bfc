import type { Waybill } from '../../api/waybill.js';
import { formatCap, packCapOf, parseCap, verifyCapOf } from '../../format/cap.js';
import type { ReadTreeOptions } from '../options.js';
import type { TreeEntry, WalkedEntry } from '../results.js';
import { walkTree } from './walk-tree.js';

/** A file on the servers that a tree needs, or an entry that cannot be read. */
export interface TreeFile {
  /** Of a pack, the path of the first member that was met. */
  readonly path: string;
  /** Null for an entry with an error that has no file, or whose file has been given already. */
  readonly verifyCap: string | null;
  readonly pack: boolean;
  readonly error: WalkedEntry['error'];
}

/** The files that a tree needs, in its order. A pack, or content that appears twice, comes once. */
export async function* walkTreeFiles(
  waybill: Waybill,
  root: string,
  options: ReadTreeOptions = {},
): AsyncIterable<TreeFile> {
  const seen = new Set<string | null>();
  for await (const entry of walkTree(waybill, root, options)) {
    const { path, error } = entry;
    const verifyCap = verifyCapOfEntry(entry);
    const isNew = verifyCap !== null && !seen.has(verifyCap);
    seen.add(verifyCap);
    if (!isNew && !error) continue;
    const isMember = packCapOf(entry.cap.trim()) !== undefined;
    if (isMember && !isNew) yield { path, verifyCap: null, pack: false, error };
    else yield { path, verifyCap, pack: isMember, error };
  }
}

export function verifyCapOfEntry({ type, cap }: TreeEntry): string | null {
  const verifyCap = type === 'unknown' ? undefined : verifyCapOf(parseCap(cap));
  return verifyCap ? formatCap(verifyCap) : null;
}
