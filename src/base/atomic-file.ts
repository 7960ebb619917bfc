import { randomUUID } from 'node:crypto';
import { rename, unlink, type FileHandle } from 'node:fs/promises';
import { sep } from 'node:path';
import { releaseBuffer } from './release-buffer.js';

const SYNC_EVERY_BYTES = 32 * 2 ** 20;

/**
 * Creates or replaces a file in one step. `create` makes it at a temporary path in the same
 * directory, which is then renamed, or removed on failure. The caller syncs the directory.
 */
export async function replaceFile<T>(
  path: string | Buffer,
  create: (temporaryPath: Buffer) => Promise<T>,
): Promise<T> {
  const target = Buffer.from(path);
  const temporaryPath = temporaryPathFor(target);
  try {
    const result = await create(temporaryPath);
    await rename(temporaryPath, target);
    return result;
  } catch (error) {
    await unlink(temporaryPath).catch(() => undefined);
    throw error;
  }
}

/** A path in the same directory that nothing has. */
export function temporaryPathFor(path: Buffer): Buffer {
  const directory = path.subarray(0, Math.max(path.lastIndexOf('/'), path.lastIndexOf(sep)) + 1);
  return Buffer.concat([directory, Buffer.from(`.waybill-${randomUUID().slice(-12)}.part`)]);
}

/**
 * Writes chunks to an open file, frees each, and resolves to their total length. Each write
 * overlaps the making of the next chunk. With `syncEarly` it also syncs every 32 MiB, so that the
 * caller's final sync has little left to do.
 */
export async function writeChunks(
  file: FileHandle,
  chunks: AsyncIterable<Uint8Array>,
  { syncEarly }: { readonly syncEarly: boolean },
): Promise<number> {
  let bytes = 0;
  let syncedBytes = 0;
  let writing = Promise.resolve();
  let syncing = Promise.resolve();
  for await (const chunk of chunks) {
    await writing;
    if (syncEarly && bytes - syncedBytes >= SYNC_EVERY_BYTES) {
      // A failed sync reports its error only once, so each one must be awaited.
      await syncing;
      syncedBytes = bytes;
      syncing = file.datasync();
      syncing.catch(() => undefined);
    }
    bytes += chunk.length;
    writing = file.writeFile(chunk).then(() => releaseBuffer(chunk));
    writing.catch(() => undefined);
  }
  await Promise.all([writing, syncing]);
  return bytes;
}
