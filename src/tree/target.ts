import * as fs from 'node:fs/promises';
import { systemCodeOf } from '../errors.js';
import { syncDirectory, ignoreErrorCodes } from '../base/fs.js';
import { replaceFile, writeChunks } from '../base/atomic-file.js';
import { pathOnDisk } from './names.js';
import type { TreeEntry } from './results.js';

// Nothing here follows a link. A file or a link is made under a new name and renamed, which
// replaces a link and cannot replace a directory, so a directory stays one once it is entered.

type Attributes = Pick<TreeEntry, 'mode' | 'mtimeMs'>;

const OWNER_BITS = 0o700;
/** Owners are not restored, so setuid and setgid would give away the rights of who restores. */
const FILE_BITS = 0o1777;

/** Makes the directory that the caller named. False if it was in use, and so is not the tree's. */
export async function makeRoot(path: Buffer, attributes: Attributes): Promise<boolean> {
  await fs.mkdir(path, { recursive: true });
  if ((await fs.readdir(path)).length > 0) return false;
  if (attributes.mode !== null) await fs.chmod(path, OWNER_BITS).catch(() => undefined);
  return true;
}

/** A directory is its owner's alone until `finishDirectory`. One that exists is used. */
export async function makeDirectory(path: Buffer, { mode }: Attributes): Promise<void> {
  try {
    await fs.mkdir(path, mode === null ? 0o777 : OWNER_BITS);
  } catch (error) {
    if (systemCodeOf(error) !== 'EEXIST' || !(await fs.lstat(path)).isDirectory()) throw error;
    if (mode !== null) await fs.chmod(path, OWNER_BITS);
  }
}

export async function finishDirectory(path: Buffer, { mode, mtimeMs }: Attributes): Promise<void> {
  await ignoreErrorCodes(syncDirectory(path), 'EACCES');
  if (mtimeMs !== null) await fs.utimes(path, new Date(), seconds(mtimeMs));
  if (mode !== null) await fs.chmod(path, mode);
}

/** The file gets its name only when it is whole and synced. */
export function writeFile(
  directory: Buffer,
  name: Buffer,
  content: () => AsyncIterable<Uint8Array>,
  { mode, mtimeMs }: Attributes,
): Promise<void> {
  return replaceFile(pathOnDisk(directory, name), async (partial) => {
    const file = await fs.open(partial, 'wx', mode === null ? 0o666 : 0o600);
    try {
      await writeChunks(file, content(), { syncEarly: true });
      if (mode !== null) await file.chmod(mode & FILE_BITS);
      if (mtimeMs !== null) await file.utimes(new Date(), seconds(mtimeMs));
      await file.sync();
    } finally {
      await file.close();
    }
  });
}

export function writeLink(
  directory: Buffer,
  name: Buffer,
  target: Buffer,
  { mtimeMs }: Attributes,
): Promise<void> {
  return replaceFile(pathOnDisk(directory, name), async (partial) => {
    await fs.symlink(target, partial);
    if (mtimeMs !== null) await fs.lutimes(partial, new Date(), seconds(mtimeMs));
  });
}

/** Whether two paths name one entry, as `a` and `A` do on some file systems. */
export async function isSameEntry(left: Buffer, right: Buffer): Promise<boolean> {
  const [one, other] = await Promise.all(
    [left, right].map((path) => fs.lstat(path, { bigint: true }).catch(() => undefined)),
  );
  return one !== undefined && one.ino === other?.ino && one.dev === other.dev;
}

/**
 * Node cuts a time down to the microsecond, so half of one keeps rounding from losing a whole. It
 * takes a negative number for "now", but not a negative number in a string.
 */
function seconds(timeMs: number): string {
  return String(timeMs / 1000 + Math.sign(timeMs) * 0.5e-6);
}
