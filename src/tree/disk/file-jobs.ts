/*
 * Blocking system calls on many small files at once. They run on a worker thread, because handing
 * each call to Node's thread pool costs more than the call itself.
 */
import fs from 'node:fs';
import { messageOf, systemCodeOf } from '../../errors.js';
import { hasMemberTag } from '../../format/pack.js';
import { dataRanges } from '../../output/data-ranges.js';
import {
  changesToKeep,
  creationMode,
  setAttributesSync,
  type AttributeName,
  type FileAttributes,
} from '../../output/file-attributes.js';
import { temporaryPathFor } from '../../output/temporary-files.js';
import type { Work } from '../../workers/time-slicer.js';
import { bytesOf, type DiskPath } from '../paths.js';
import { READ_FLAGS, sourceStatsOf, type SourceStats } from './source-stats.js';

/** What one file's system calls cost, in the unit of `Work`. */
const FILE_COST = 32 * 1024;

/** A system error, in a form that can cross between threads. */
export interface FileJobFailure {
  readonly failure: { readonly code: string | undefined; readonly message: string };
}

export interface FileToRead extends Pick<SourceStats, 'size' | 'stamp'> {
  readonly location: DiskPath;
}

export interface FileToWrite {
  readonly location: DiskPath;
  readonly content: Uint8Array;
  readonly attributes: FileAttributes;
  /** Whether to sync the file before it gets its name. */
  readonly sync: boolean;
  readonly processTag: string;
}

export interface FileToKeep {
  readonly location: DiskPath;
  readonly size: number;
  /** The content itself, or the key and the tag of a member. */
  readonly proof: Uint8Array | { readonly key: Uint8Array; readonly tag: string };
  readonly attributes: FileAttributes;
  readonly mayHaveLinks: boolean;
  readonly sync: boolean;
}

export const fileJobs = { statPaths, readFiles, writeFiles, keepFiles };

export function isFailure(result: object | null): result is FileJobFailure {
  return result !== null && 'failure' in result;
}

export function errorOf({ failure: { code, message } }: FileJobFailure): Error {
  return Object.assign(new Error(message), { code });
}

function statPaths(locations: readonly DiskPath[]): Work<(SourceStats | FileJobFailure)[]> {
  return each(locations, (location) =>
    sourceStatsOf(fs.lstatSync(bytesOf(location), { bigint: true })),
  );
}

/** Gives null for a file that is not, or is no longer, as its size and stamp say. */
function readFiles(files: readonly FileToRead[]): Work<(Uint8Array | null | FileJobFailure)[]> {
  // Asking for one byte more than the size shows whether a file is longer than it says.
  const memory = new Uint8Array(files.reduce((sum, { size }) => sum + size, 1));
  let used = 0;
  return each(files, ({ location, size, stamp }) => {
    const descriptor = fs.openSync(bytesOf(location), READ_FLAGS);
    try {
      const length = fs.readSync(descriptor, memory, used, size + 1, 0);
      const after = sourceStatsOf(fs.fstatSync(descriptor, { bigint: true }));
      if (length !== size || after.stamp !== stamp) return null;
      used += size;
      return memory.subarray(used - size, used);
    } finally {
      fs.closeSync(descriptor);
    }
  });
}

/** Each file gets its name only when it is whole. A result is the attributes that were refused. */
function writeFiles(files: readonly FileToWrite[]): Work<(AttributeName[] | FileJobFailure)[]> {
  return each(files, (file) => {
    const location = bytesOf(file.location);
    const temporaryPath = temporaryPathFor(location, file.processTag);
    try {
      const refused = writeNewFile(temporaryPath, file);
      fs.renameSync(temporaryPath, location);
      return refused;
    } catch (error) {
      fs.rmSync(temporaryPath, { force: true });
      throw error;
    }
  });
}

function writeNewFile(path: Buffer, { content, attributes, sync }: FileToWrite): AttributeName[] {
  const descriptor = fs.openSync(path, 'wx', creationMode(attributes));
  try {
    let written = 0;
    for (const [start, end] of dataRanges(content, 0)) {
      for (written = start; written < end;) {
        written += fs.writeSync(descriptor, content, written, end - written, written);
      }
    }
    if (written < content.length) fs.ftruncateSync(descriptor, content.length);
    const refused = setAttributesSync(descriptor, attributes);
    if (sync) fs.fsyncSync(descriptor);
    return refused;
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Gives their attributes to the files that have the right content already, and null for the others. */
function keepFiles(
  files: readonly FileToKeep[],
): Work<(AttributeName[] | null | FileJobFailure)[]> {
  return each(files, (file) => {
    const { size, proof, attributes, sync } = file;
    const path = bytesOf(file.location);
    // Look first, because merely opening a device can disturb it.
    const found = fs.lstatSync(path);
    if (!found.isFile() || found.size !== size) return null;
    const descriptor = fs.openSync(path, READ_FLAGS);
    try {
      const stats = fs.fstatSync(descriptor);
      const changes = stats.ino === found.ino && changesToKeep(stats, attributes, file);
      const buffer = Buffer.allocUnsafe(size + 1);
      if (!changes || fs.readSync(descriptor, buffer, 0, size + 1, 0) !== size) return null;
      const content = buffer.subarray(0, size);
      const isSame =
        'tag' in proof ? hasMemberTag(proof.key, proof.tag, content) : content.equals(proof);
      if (!isSame) return null;
      const refused = setAttributesSync(descriptor, changes);
      if (sync) fs.fsyncSync(descriptor);
      return refused;
    } finally {
      fs.closeSync(descriptor);
    }
  });
}

function* each<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Result,
): Work<(Result | FileJobFailure)[]> {
  const results: (Result | FileJobFailure)[] = [];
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
