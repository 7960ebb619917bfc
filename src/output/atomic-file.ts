import { rename, unlink, type FileHandle } from 'node:fs/promises';
import { ignoreError } from '../base/ignore-error.js';
import { releaseBuffer } from '../base/release-buffer.js';
import { dataRanges } from './data-ranges.js';
import { temporaryPathFor } from './temporary-files.js';

const SYNC_EVERY_BYTES = 32 * 2 ** 20;

/**
 * Creates or replaces a file in one step. `create` makes it at a temporary path in the same
 * directory, which is then renamed, or removed on failure. The caller syncs the directory.
 */
export async function replaceFile<T>(
  path: Buffer,
  processTag: string,
  create: (temporaryPath: Buffer) => Promise<T>,
): Promise<T> {
  const temporaryPath = temporaryPathFor(path, processTag);
  try {
    const result = await create(temporaryPath);
    await rename(temporaryPath, path);
    return result;
  } catch (error) {
    await unlink(temporaryPath).catch(ignoreError);
    throw error;
  }
}

/**
 * Writes chunks to a regular file that ends at `start`, and frees each. Blocks of zeros become
 * holes. Each write overlaps the making of the next chunk. It syncs every 32 MiB, so that the
 * caller's final sync has little left to do.
 */
export async function appendChunks(
  file: FileHandle,
  chunks: AsyncIterable<Uint8Array>,
  start: number,
): Promise<void> {
  let position = start;
  let syncedTo = start;
  let writing = Promise.resolve();
  let syncing = Promise.resolve();
  try {
    for await (const chunk of chunks) {
      await writing;
      if (position - syncedTo >= SYNC_EVERY_BYTES) {
        // A failed sync reports its error only once, so each one must be awaited.
        await syncing;
        syncedTo = position;
        syncing = file.datasync();
        syncing.catch(ignoreError);
      }
      const at = position;
      position += chunk.length;
      writing = writeSparse(file, chunk, at).then(() => releaseBuffer(chunk));
      writing.catch(ignoreError);
    }
  } catch (error) {
    await writing.catch(ignoreError);
    throw error;
  }
  await Promise.all([writing, syncing]);
}

async function writeSparse(file: FileHandle, chunk: Uint8Array, position: number): Promise<void> {
  const ranges = dataRanges(chunk, position);
  for (const [start, end] of ranges) {
    for (let at = start; at < end;) {
      at += (await file.write(chunk, at, end - at, position + at)).bytesWritten;
    }
  }
  // The file's length is also its progress, so a hole at the end must count.
  if (ranges.at(-1)?.[1] !== chunk.length) await file.truncate(position + chunk.length);
}
