import { constants, type Stats } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { forAudience, nameStep } from '../base/audience.js';
import { system } from '../base/fs.js';
import { messageOf, resourceLimitError, systemCodeOf, WaybillError } from '../errors.js';
import { copyBytes } from '../format/erasure/copy-bytes.js';
import type { ByteSource } from './byte-source.js';

const READ_FLAGS = constants.O_RDONLY | constants.O_NONBLOCK;
/** Some virtual files never end, and would fill the spool's disk. */
const MAX_VIRTUAL_FILE_BYTES = 2 ** 30;

/** Opens a regular file, or a link to one. Its size is fixed now. The caller closes it. */
export async function openFileSource(path: string): Promise<ByteSource> {
  let handle: FileHandle | undefined;
  try {
    // Look first, because merely opening a device or a pipe can disturb it. In case the path is
    // swapped meanwhile, open without blocking and look again.
    requireFile(path, await system.stat(path));
    handle = await open(path, READ_FLAGS);
    const stats = await handle.stat();
    requireFile(path, stats);
    if (await hasWrongSize(handle, stats)) throw wrongSize(path, stats);
    return fileSource(path, handle, stats.size);
  } catch (error) {
    await handle?.close();
    throw explain(path, error);
  }
}

/**
 * Fails if a file is missing or unreadable, as a rule without opening it. `isVirtual` is true for a
 * file whose size is not that of its content, as in /proc. Read that with `readFileToEnd`.
 */
export async function checkFileSource(path: string): Promise<{ stats: Stats; isVirtual: boolean }> {
  try {
    const [stats, isReadable] = await Promise.all([
      system.stat(path),
      system.access(path, constants.R_OK).then(
        () => true,
        () => false,
      ),
    ]);
    requireFile(path, stats);
    if (isReadable && stats.size > 0 && stats.blocks > 0) return { stats, isVirtual: false };
    const handle = await open(path, READ_FLAGS);
    return { stats, isVirtual: await hasWrongSize(handle, stats).finally(() => handle.close()) };
  } catch (error) {
    throw explain(path, error);
  }
}

/** Reads a file to its end, whatever size it reports. */
export async function* readFileToEnd(path: string): AsyncGenerator<Uint8Array> {
  let bytes = 0;
  try {
    const stream: AsyncIterable<Buffer> = (await open(path, READ_FLAGS)).createReadStream();
    for await (const chunk of stream) {
      bytes += chunk.length;
      if (bytes > MAX_VIRTUAL_FILE_BYTES) throw wrongSize(path, await system.stat(path));
      yield chunk;
    }
  } catch (error) {
    throw explain(path, error);
  }
}

/** Whether the content ends elsewhere than the size says, though the file is not being resized. */
async function hasWrongSize(handle: FileHandle, { size }: Stats): Promise<boolean> {
  const position = Math.max(0, size - 1);
  const { bytesRead } = await handle.read(Buffer.alloc(8), 0, 8, position);
  return position + bytesRead !== size && (await handle.stat()).size === size;
}

function wrongSize(path: string, { size }: Stats): WaybillError {
  return new WaybillError(
    'SOURCE_UNREADABLE',
    `${JSON.stringify(path)} reports a size of ${size} bytes, which is not that of its content. ` +
      `Pass it as a stream: ${nameStep('put - < FILE', 'put({ stream })')}.`,
  );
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
    ? 'is a directory. Name a file in it, or upload it as a tree ' +
      `(${forAudience({ command: 'put -r', program: 'putTree' })})`
    : 'is a pipe, socket or device, and an upload reads its source twice. Save it to a file first';
  throw new WaybillError('SOURCE_UNREADABLE', `${JSON.stringify(path)} ${problem}.`);
}

function explain(path: string, cause: unknown): WaybillError {
  if (cause instanceof WaybillError) return cause;
  const local = resourceLimitError(cause);
  if (local) return local;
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
