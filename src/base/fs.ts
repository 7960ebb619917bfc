import fs from 'node:fs';
import { promisify } from 'node:util';
import { systemCodeOf } from '../errors.js';

/** How Windows, read-only media and some network mounts say that they don't sync directories. */
export const NO_DIRECTORY_SYNC = ['EINVAL', 'ENOTSUP', 'ENOSYS', 'EISDIR', 'EPERM', 'EROFS'];

/** Bare descriptors cost much less than the handles of `node:fs/promises`. */
export const system = {
  access: promisify(fs.access),
  close: promisify(fs.close),
  fdatasync: promisify(fs.fdatasync),
  fstat: promisify(fs.fstat),
  fsync: promisify(fs.fsync),
  mkdir: promisify(fs.mkdir),
  open: promisify(fs.open),
  read: promisify(fs.read),
  readdir: promisify(fs.readdir),
  rename: promisify(fs.rename),
  stat: promisify(fs.stat),
  statfs: promisify(fs.statfs),
  unlink: promisify(fs.unlink),
  write: promisify(fs.write),
};

/** The result of a system call, or undefined if it fails with one of these codes. */
export function ignoreErrorCodes<T>(call: Promise<T>, ...codes: string[]): Promise<T | undefined> {
  return call.catch((error: unknown) => {
    if (codes.includes(systemCodeOf(error) ?? '')) return undefined;
    throw error;
  });
}

/** False if a system call fails with one of these codes. */
export async function succeeds(call: Promise<unknown>, ...codes: string[]): Promise<boolean> {
  return (
    (await ignoreErrorCodes(
      call.then(() => true),
      ...codes,
    )) ?? false
  );
}

/** Makes the entries of a directory durable, where its file system can. */
export async function syncDirectory(path: string | Buffer): Promise<void> {
  const descriptor = await ignoreErrorCodes(system.open(path, 'r'), ...NO_DIRECTORY_SYNC);
  if (descriptor === undefined) return;
  try {
    await ignoreErrorCodes(system.fsync(descriptor), ...NO_DIRECTORY_SYNC);
  } finally {
    // Closing a directory has nothing to write or wait for, so it needs no thread.
    fs.closeSync(descriptor);
  }
}
