import { constants, type Stats } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { messageOf, systemCodeOf, WaybillError } from '../errors.js';
import { copyBytes } from '../format/erasure/copy-bytes.js';
import { system } from '../base/fs.js';
import type { ByteSource } from './byte-source.js';

/** Opens a regular file, or a link to one. Its size is fixed now. The caller closes it. */
export async function openFileSource(path: string): Promise<ByteSource> {
  let handle: FileHandle | undefined;
  try {
    // Look first, because merely opening a device or a pipe can disturb it. In case the path is
    // swapped meanwhile, open without blocking and look again.
    requireFile(path, await system.stat(path));
    handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = await handle.stat();
    requireFile(path, stats);
    return fileSource(path, handle, stats.size);
  } catch (error) {
    await handle?.close();
    throw explain(path, error);
  }
}

/** Fails as `openFileSource` would. As a rule it need not open the file to tell. */
export async function checkFileSource(path: string): Promise<Stats> {
  try {
    const [stats, isReadable] = await Promise.all([
      system.stat(path),
      system.access(path, constants.R_OK).then(
        () => true,
        () => false,
      ),
    ]);
    requireFile(path, stats);
    if (!isReadable) await (await openFileSource(path)).close?.();
    return stats;
  } catch (error) {
    throw explain(path, error);
  }
}

/** Content that is in memory. It is not copied, so leave it alone until the upload ends. */
export function bytesSource(bytes: Uint8Array): ByteSource {
  return {
    size: bytes.length,
    read(into, position) {
      const part = bytes.subarray(position, position + into.length);
      copyBytes(part, into);
      return Promise.resolve(part.length);
    },
  };
}

function fileSource(path: string, handle: FileHandle, size: number): ByteSource {
  return {
    size,
    async read(into, position) {
      try {
        return (await handle.read(into, 0, into.length, position)).bytesRead;
      } catch (error) {
        throw explain(path, error);
      }
    },
    close: () => handle.close(),
  };
}

function requireFile(path: string, stats: Stats): void {
  if (stats.isFile()) return;
  const problem = stats.isDirectory()
    ? 'is a directory. Name a file in it, or upload it as a tree (put -r)'
    : 'is a pipe, socket or device, and an upload reads its source twice. Save it to a file first';
  throw new WaybillError('SOURCE_UNREADABLE', `${JSON.stringify(path)} ${problem}.`);
}

function explain(path: string, cause: unknown): WaybillError {
  if (cause instanceof WaybillError) return cause;
  const name = JSON.stringify(path);
  const code = systemCodeOf(cause);
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    return new WaybillError('SOURCE_NOT_FOUND', `There is no file ${name}. Check the path.`, {
      cause,
    });
  }
  const problem =
    code === 'EACCES' || code === 'EPERM'
      ? 'permission denied. Give this user read access to it'
      : `${messageOf(cause)}. Check the file and its disk, then try again`;
  return new WaybillError('SOURCE_UNREADABLE', `Cannot read ${name}: ${problem}.`, { cause });
}
