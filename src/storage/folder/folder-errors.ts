import { nameStep } from '../../base/audience.js';
import { messageOf, resourceLimitError, systemCodeOf } from '../../errors.js';
import { StorageError } from '../storage-error.js';

export const FORBIDDEN = ['EACCES', 'EPERM', 'EROFS'];
const FULL = ['ENOSPC', 'EDQUOT', 'EFBIG'];
const BAD_PATH = ['ENOTDIR', 'EISDIR', 'ELOOP', 'ENAMETOOLONG'];

/** Converts the failure of a system call to a `StorageError`. Any other error is unchanged. */
export function classifyError(root: string, cause: unknown): unknown {
  const code = systemCodeOf(cause);
  if (code === undefined || cause instanceof StorageError) return cause;
  const limit = resourceLimitError(cause);
  if (limit) return new StorageError('transient', limit.message, { cause });
  const what = `The folder ${root}`;
  if (FULL.includes(code)) {
    return new StorageError('full', `${what} has no room (${code}). Free some space.`, { cause });
  }
  if (FORBIDDEN.includes(code) || BAD_PATH.includes(code)) {
    // A mount of remote storage gives EPERM for what it cannot do at all.
    const advice =
      code === 'EPERM'
        ? `Run ${nameStep('server add', 'addServer()')} on it again, to learn what it lacks.`
        : 'Check its permissions and contents.';
    const message = `${what} refused: ${messageOf(cause)}. ${advice}`;
    return new StorageError('permanent', message, { cause });
  }
  const message = `${what} failed: ${messageOf(cause)}. Check its disk.`;
  return new StorageError('transient', message, { cause });
}

export function offline(root: string, cause: unknown): StorageError {
  return new StorageError(
    'transient',
    resourceLimitError(cause)?.message ??
      `The folder ${root} is offline: its identity marker is missing, unreadable or that of ` +
        'another folder. Mount its disk. If a new disk has replaced it, run ' +
        `${nameStep('server replace', 'replaceServer()')}.`,
    { cause },
  );
}
