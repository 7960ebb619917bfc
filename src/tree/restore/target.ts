/*
 * Nothing here follows a link. A file or a link is made under a new name and renamed. That replaces
 * a link and cannot replace a directory, so a directory stays one once it has been entered.
 */
import type { BigIntStats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { ignoreError } from '../../base/ignore-error.js';
import { replaceFile } from '../../output/atomic-file.js';
import {
  changesToKeep,
  setAttributes,
  type AttributeName,
  type FileAttributes,
} from '../../output/file-attributes.js';
import { processTags } from '../../runtime/process-tags.js';
import { bytesOf, type DiskPath } from '../paths.js';

/** Makes a symbolic link, unless the same one is there. Resolves to the attributes that were refused. */
export async function writeLink(
  location: DiskPath,
  target: Buffer,
  attributes: FileAttributes,
  existing?: { readonly mayHaveLinks: boolean },
): Promise<AttributeName[]> {
  const path = bytesOf(location);
  const wanted = { ...attributes, mode: null };
  const setAt = (at: Buffer, changes: FileAttributes): Promise<AttributeName[]> =>
    setAttributes(
      {
        chown: (uid, gid) => fs.lchown(at, uid, gid),
        utimes: (atime, mtime) => fs.lutimes(at, atime, mtime),
        chmod: () => Promise.resolve(),
        stat: () => fs.lstat(at),
      },
      changes,
    );
  if (existing && (await fs.readlink(path, 'buffer').catch(ignoreError))?.equals(target)) {
    const changes = changesToKeep(await fs.lstat(path), wanted, existing);
    if (changes) return setAt(path, changes);
  }
  return replaceFile(path, processTags().self, async (temporaryPath) => {
    await fs.symlink(target, temporaryPath);
    return setAt(temporaryPath, wanted);
  });
}

export function lstatOrUndefined(path: Buffer): Promise<BigIntStats | undefined> {
  return fs.lstat(path, { bigint: true }).catch(ignoreError);
}

/** Equal for all the names of one file. */
export function inodeOf({ dev, ino }: BigIntStats): string {
  return [dev, ino].join(':');
}
