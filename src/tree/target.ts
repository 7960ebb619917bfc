/*
 * Nothing here follows a link. A file or a link is made under a new name and renamed. That replaces
 * a link and cannot replace a directory, so a directory stays one once it has been entered.
 */
import * as fs from 'node:fs/promises';
import { replaceFile, writeChunks } from '../base/atomic-file.js';
import { ignoreErrorCodes, syncDirectory, system } from '../base/fs.js';
import { systemCodeOf } from '../errors.js';
import { bytesOf, type DiskPath } from './names.js';
import { creationMode, FILE_BITS, secondsOf, type FileAttributes } from './target-attributes.js';

const OWNER_BITS = 0o700;

/** Makes the directory that the caller named. Resolves to false if it has entries already. */
export async function makeRoot(location: DiskPath, { mode }: FileAttributes): Promise<boolean> {
  const path = bytesOf(location);
  await fs.mkdir(path, { recursive: true });
  if ((await fs.readdir(path)).length > 0) return false;
  if (mode !== null) await fs.chmod(path, OWNER_BITS).catch(() => undefined);
  return true;
}

/** Makes a directory, private until `finishDirectory`. Resolves to false if it was there already. */
export async function makeDirectory(
  location: DiskPath,
  { mode }: FileAttributes,
): Promise<boolean> {
  const path = bytesOf(location);
  try {
    await system.mkdir(path, mode === null ? 0o777 : OWNER_BITS);
    return true;
  } catch (error) {
    if (systemCodeOf(error) !== 'EEXIST' || !(await fs.lstat(path)).isDirectory()) throw error;
    if (mode !== null) await fs.chmod(path, OWNER_BITS);
    return false;
  }
}

export async function finishDirectory(
  location: DiskPath,
  { mode, mtimeMs }: FileAttributes,
  { sync }: { readonly sync: boolean },
): Promise<void> {
  const path = bytesOf(location);
  if (sync) await ignoreErrorCodes(syncDirectory(path), 'EACCES');
  if (mtimeMs !== null) await fs.utimes(path, new Date(), secondsOf(mtimeMs));
  if (mode !== null) await fs.chmod(path, mode);
}

/** The file gets its name only when it is whole and synced. */
export function writeFile(
  location: DiskPath,
  content: () => AsyncIterable<Uint8Array>,
  { mode, mtimeMs }: FileAttributes,
): Promise<void> {
  return replaceFile(bytesOf(location), async (temporaryPath) => {
    const file = await fs.open(temporaryPath, 'wx', creationMode(mode));
    try {
      await writeChunks(file, content(), { syncEarly: true });
      if (mode !== null) await file.chmod(mode & FILE_BITS);
      if (mtimeMs !== null) await file.utimes(new Date(), secondsOf(mtimeMs));
      await file.sync();
    } finally {
      await file.close();
    }
  });
}

export function writeLink(
  location: DiskPath,
  target: Buffer,
  { mtimeMs }: FileAttributes,
): Promise<void> {
  return replaceFile(bytesOf(location), async (temporaryPath) => {
    await fs.symlink(target, temporaryPath);
    if (mtimeMs !== null) await fs.lutimes(temporaryPath, new Date(), secondsOf(mtimeMs));
  });
}

/** Whether two paths name one entry, as `a` and `A` do on some file systems. */
export async function isSameEntry(left: DiskPath, right: DiskPath): Promise<boolean> {
  const [one, other] = await Promise.all(
    [left, right].map((path) => fs.lstat(bytesOf(path), { bigint: true }).catch(() => undefined)),
  );
  return one !== undefined && one.ino === other?.ino && one.dev === other.dev;
}
