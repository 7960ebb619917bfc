/*
 * Blocking system calls on many small files at once. They run on a worker thread, because handing
 * each call to Node's thread pool costs more than the call itself.
 */
import fs from 'node:fs';
import { temporaryPathFor } from '../base/atomic-file.js';
import { messageOf, systemCodeOf } from '../errors.js';
import type { Work } from '../workers/time-slicer.js';
import { bytesOf, type DiskPath } from './names.js';
import { READ_FLAGS, sourceStatsOf, type SourceStats } from './source-stats.js';
import { creationMode, FILE_BITS, secondsOf, type FileAttributes } from './target-attributes.js';

/** What one file's system calls cost, in the unit of `Work`. */
const FILE_COST = 32 * 1024;

/** A system error, in a form that can cross between threads. */
export interface Failure {
  readonly failure: { readonly code: string | undefined; readonly message: string };
}

export interface FileToRead extends Pick<SourceStats, 'size' | 'stamp'> {
  readonly location: DiskPath;
}

export interface FileToWrite extends FileAttributes {
  readonly location: DiskPath;
  readonly content: Uint8Array;
  /** Whether to sync the file before it gets its name. */
  readonly sync: boolean;
}

export const fileJobs = { statPaths, readFiles, writeFiles };

export function isFailure(result: object | null): result is Failure {
  return result !== null && 'failure' in result;
}

export function errorOf({ failure: { code, message } }: Failure): Error {
  return Object.assign(new Error(message), { code });
}

function statPaths(locations: readonly DiskPath[]): Work<(SourceStats | Failure)[]> {
  return each(locations, (location) =>
    sourceStatsOf(fs.lstatSync(bytesOf(location), { bigint: true })),
  );
}

/** Gives null for a file that is not, or is no longer, as its size and stamp say. */
function readFiles(files: readonly FileToRead[]): Work<(Uint8Array | null | Failure)[]> {
  // Asking for one byte more than the size shows whether a file is longer than it says.
  const memory = new Uint8Array(files.reduce((sum, { size }) => sum + size, 1));
  let used = 0;
  return each(files, ({ location, size, stamp }) => {
    const descriptor = fs.openSync(bytesOf(location), READ_FLAGS);
    try {
      const length = fs.readSync(descriptor, memory, used, size + 1, 0);
      const after = sourceStatsOf(fs.fstatSync(descriptor, { bigint: true }));
      return length === size && after.stamp === stamp
        ? memory.subarray(used, (used += size))
        : null;
    } finally {
      fs.closeSync(descriptor);
    }
  });
}

/** Each file gets its name only when it is whole. */
function writeFiles(files: readonly FileToWrite[]): Work<(null | Failure)[]> {
  return each(files, (file) => {
    const location = bytesOf(file.location);
    const temporaryPath = temporaryPathFor(location);
    try {
      writeNewFile(temporaryPath, file);
      fs.renameSync(temporaryPath, location);
      return null;
    } catch (error) {
      fs.rmSync(temporaryPath, { force: true });
      throw error;
    }
  });
}

function writeNewFile(path: Buffer, { content, mode, mtimeMs, sync }: FileToWrite): void {
  const descriptor = fs.openSync(path, 'wx', creationMode(mode));
  try {
    fs.writeFileSync(descriptor, content);
    if (mode !== null) fs.fchmodSync(descriptor, mode & FILE_BITS);
    if (mtimeMs !== null) fs.futimesSync(descriptor, new Date(), secondsOf(mtimeMs));
    if (sync) fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

function* each<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Result,
): Work<(Result | Failure)[]> {
  const results: (Result | Failure)[] = [];
  for (const item of items) {
    try {
      results.push(work(item));
    } catch (error) {
      results.push({ failure: { code: systemCodeOf(error), message: messageOf(error) } });
    }
    yield FILE_COST;
  }
  return results;
}
