import { StorageError } from '../storage-error.js';
import type { DiskSpace, SftpRefusal } from './sftp-session.js';

/** A disk with less room than this is taken to be the reason for a failure that has none. */
const NEARLY_FULL_BYTES = 1024 * 1024;

/** Classifies a refusal. A full or read-only disk has no status of its own, so `space` tells. */
export function classifyRefusal(root: string, cause: SftpRefusal, space?: DiskSpace): StorageError {
  const { code, message } = cause;
  const what = `The folder ${root}`;
  if (code === 'EROFS' || space?.isReadOnly) {
    return new StorageError('permanent', `${what} is on a read-only disk.`, { cause });
  }
  if (code === 'ENOSPC' || code === 'EDQUOT' || (space && space.freeBytes < NEARLY_FULL_BYTES)) {
    return new StorageError('full', `${what} has no room. Free some space.`, { cause });
  }
  if (code === 'EACCES' || code === 'EINVAL' || code === 'ENOSYS') {
    const advice = 'Check its permissions, and what the account may do.';
    return new StorageError('permanent', `${what} refused: ${message}. ${advice}`, { cause });
  }
  const advice = "Check its disk, and the account's quota.";
  return new StorageError('transient', `${what} failed: ${message}. ${advice}`, { cause });
}
