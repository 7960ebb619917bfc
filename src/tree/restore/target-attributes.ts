import { canSetOwners, type FileAttributes } from '../../output/file-attributes.js';
import type { GetTreeOptions } from '../options.js';
import type { TreeEntry } from '../results.js';

/** Says what a restore gives to each entry. */
export type AttributeRule = (entry: TreeEntry) => FileAttributes;

export function attributeRule({ owners = true }: GetTreeOptions): AttributeRule {
  const isRoot = canSetOwners();
  return ({ mode, mtimeMs, owner }) => {
    const storedOwner = owners ? owner : null;
    return { mode, mtimeMs, owner: isRoot ? storedOwner : null, storedOwner };
  };
}
