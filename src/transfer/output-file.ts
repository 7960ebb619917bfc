import { open, realpath, stat, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { replaceFile, writeChunks } from '../base/atomic-file.js';
import { syncDirectory } from '../base/fs.js';
import { messageOf, resourceLimitError, systemCodeOf, WaybillError } from '../errors.js';

/**
 * Writes a download to a path, and resolves to its length. A file takes its name only once it is
 * whole and synced, so a failure leaves what was there. A device or a pipe is written to as it is.
 */
export async function writeOutputFile(
  path: string,
  chunks: AsyncIterable<Uint8Array>,
): Promise<number> {
  try {
    const existing = await stat(path).catch(() => undefined);
    if (existing && !existing.isFile()) return await fill(await open(path, 'w'), chunks, false);

    const target = existing ? await realpath(path) : path;
    // A file that is replaced must not become readable to more people.
    const mode = existing ? existing.mode & 0o777 : 0o666;
    const bytes = await replaceFile(target, async (temporaryPath) =>
      fill(await open(temporaryPath, 'wx', mode), chunks, true),
    );
    await syncDirectory(dirname(target));
    return bytes;
  } catch (cause) {
    if (cause instanceof WaybillError) throw cause;
    const problem = `Cannot write ${JSON.stringify(path)}: ${reasonOf(cause)}.`;
    throw resourceLimitError(cause) ?? new WaybillError('OUTPUT_FAILED', problem, { cause });
  }
}

async function fill(
  file: FileHandle,
  chunks: AsyncIterable<Uint8Array>,
  sync: boolean,
): Promise<number> {
  try {
    const bytes = await writeChunks(file, chunks, { syncEarly: sync });
    if (sync) await file.sync();
    return bytes;
  } finally {
    await file.close();
  }
}

function reasonOf(error: unknown): string {
  switch (systemCodeOf(error)) {
    case 'ENOENT':
    case 'ENOTDIR':
      return 'its folder does not exist';
    case 'EISDIR':
      return 'it is a directory. Name the file to make';
    case 'EACCES':
    case 'EPERM':
      return 'permission denied';
    case 'ENOSPC':
    case 'EDQUOT':
      return 'the disk is full';
    default:
      return messageOf(error);
  }
}
