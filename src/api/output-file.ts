import { randomBytes } from 'node:crypto';
import { open, realpath, rename, rm, stat, type FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { messageOf, systemCodeOf, WaybillError } from '../errors.js';
import { releaseBuffer } from '../base/release-buffer.js';
import { syncDirectory } from '../base/fs.js';

const SYNC_EVERY_BYTES = 32 * 2 ** 20;

/**
 * Writes a file that takes its name only once it is whole and synced, so a failure leaves what
 * was there. A device or a pipe is written to as it is. It uses the chunks up, and resolves to the
 * count of their bytes.
 */
export async function writeAtomically(
  path: string,
  chunks: AsyncIterable<Uint8Array>,
): Promise<number> {
  try {
    const existing = await stat(path).catch(() => undefined);
    if (existing && !existing.isFile()) return await fill(await open(path, 'w'), chunks, false);

    const target = existing ? await realpath(path) : path;
    const partial = join(dirname(target), `.waybill-${randomBytes(6).toString('hex')}.part`);
    // A file that is replaced must not become readable to more people.
    const file = await open(partial, 'wx', existing ? existing.mode & 0o777 : 0o666);
    try {
      const bytes = await fill(file, chunks, true);
      await rename(partial, target);
      await syncDirectory(dirname(target));
      return bytes;
    } catch (error) {
      await rm(partial, { force: true });
      throw error;
    }
  } catch (cause) {
    if (cause instanceof WaybillError) throw cause;
    const problem = `Cannot write ${JSON.stringify(path)}: ${reasonOf(cause)}.`;
    throw new WaybillError('OUTPUT_FAILED', problem, { cause });
  }
}

/** One write overlaps the making of the next chunk, and early syncs leave little for the last. */
async function fill(
  file: FileHandle,
  chunks: AsyncIterable<Uint8Array>,
  sync: boolean,
): Promise<number> {
  let bytes = 0;
  let syncedBytes = 0;
  let [writing, syncing] = [Promise.resolve(), Promise.resolve()];
  try {
    for await (const chunk of chunks) {
      await writing;
      if (sync && bytes - syncedBytes >= SYNC_EVERY_BYTES) {
        // A failed sync reports its error only once, so none may be overlooked.
        await syncing;
        [syncing, syncedBytes] = [file.datasync(), bytes];
        syncing.catch(() => undefined);
      }
      bytes += chunk.length;
      writing = file.writeFile(chunk).then(() => releaseBuffer(chunk));
      writing.catch(() => undefined);
    }
    await Promise.all([writing, syncing]);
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
