import type { TaskGroup } from '../base/task-group.js';
import {
  asWaybillError,
  messageOf,
  resourceLimitError,
  systemCodeOf,
  WaybillError,
} from '../errors.js';
import { showPath, type DiskPath } from './paths.js';

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortedError();
}

/** Runs the tasks of one call on a tree. It rejects with `ABORTED` if the caller's signal aborts. */
export async function completeTasks<T>(
  tasks: TaskGroup,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await tasks.complete(work);
  } catch (error) {
    throw signal?.aborted && error === signal.reason ? abortedError() : asWaybillError(error);
  }
}

export function abortedError(): WaybillError {
  return new WaybillError('ABORTED', 'The work on the tree was stopped. Run it again to go on.');
}

/** Converts the error of a system call that read a path, and names the path. */
export function readError(path: DiskPath, cause: unknown): WaybillError {
  if (cause instanceof WaybillError || resourceLimitError(cause)) return asWaybillError(cause);
  const name = quotePath(path);
  if (['ENOENT', 'ENOTDIR'].includes(systemCodeOf(cause) ?? '')) {
    return new WaybillError('SOURCE_NOT_FOUND', `There is nothing at ${name}.`, { cause });
  }
  const problem = `Cannot read ${name}: ${reasonOf(cause)}.`;
  return new WaybillError('SOURCE_UNREADABLE', problem, { cause });
}

/** The same for a write. */
export function writeError(path: DiskPath, cause: unknown): WaybillError {
  if (cause instanceof WaybillError || resourceLimitError(cause)) return asWaybillError(cause);
  const problem = `Cannot write ${quotePath(path)}: ${reasonOf(cause)}.`;
  return new WaybillError('OUTPUT_FAILED', problem, { cause });
}

export function quotePath(path: DiskPath): string {
  return JSON.stringify(showPath(path));
}

function reasonOf(error: unknown): string {
  switch (systemCodeOf(error)) {
    case 'EACCES':
    case 'EPERM':
      return 'permission denied';
    case 'ENAMETOOLONG':
      return 'the name or the path is too long for this system';
    case 'EISDIR':
      return 'a directory is in the way';
    case 'EEXIST':
    case 'ENOTDIR':
      return 'a file or a link is in the way';
    case 'ENOSPC':
    case 'EDQUOT':
      return 'the disk is full';
    default:
      return messageOf(error);
  }
}
