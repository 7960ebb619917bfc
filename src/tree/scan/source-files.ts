import { lstat, open } from 'node:fs/promises';
import type { Clock } from '../../base/clock.js';
import { withRetries } from '../../storage/retry.js';
import { READ_FLAGS, sourceStatsOf, type SourceStats } from '../disk/source-stats.js';
import { bytesOf, type DiskPath } from '../paths.js';
import { readError } from '../tree-errors.js';

/** Runs a system call on a path, and names the path in its error. */
export function reading<T>(location: DiskPath, call: (path: Buffer) => Promise<T>): Promise<T> {
  return call(bytesOf(location)).catch((error: unknown) => {
    throw readError(location, error);
  });
}

/** Repeats a read that ran out of descriptors or memory, which the uploads free as they end. */
export function retryAtLimit<T>(clock: Clock, read: () => Promise<T>): Promise<T> {
  return withRetries({ clock, timeoutMs: Infinity }, read);
}

export async function lstatSource(location: DiskPath): Promise<SourceStats> {
  return sourceStatsOf(await reading(location, (path) => lstat(path, { bigint: true })));
}

/** The content of a file, or undefined if it is longer than `maxBytes`. */
export async function readUpTo(location: DiskPath, maxBytes: number): Promise<Buffer | undefined> {
  const chunks = [];
  let bytes = 0;
  for await (const chunk of readChunks(location, maxBytes + 1)) {
    bytes += chunk.length;
    if (bytes > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** It ends with the file, or after `maxBytes`. */
export async function* readChunks(
  location: DiskPath,
  chunkBytes: number,
  maxBytes = Infinity,
): AsyncGenerator<Buffer> {
  const file = await reading(location, (path) => open(path, READ_FLAGS));
  try {
    for (let left = maxBytes; left > 0;) {
      const { buffer, bytesRead } = await reading(location, () =>
        file.read(Buffer.alloc(Math.min(chunkBytes, left))),
      );
      if (bytesRead === 0) return;
      left -= bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}
