import { canSetOwners, type FileAttributes } from '../base/file-attributes.js';
import type { GetTreeOptions } from './options.js';
import type { TreeEntry } from './results.js';

/** What a restore gives to an entry. */
export function attributesOf(
  { mode, mtimeMs, owner }: TreeEntry,
  { owners = true }: GetTreeOptions,
): FileAttributes {
  const storedOwner = owners ? owner : null;
  return { mode, mtimeMs, owner: canSetOwners() ? storedOwner : null, storedOwner };
}
