import { open, readdir, realpath, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { LRUCache } from 'lru-cache';
import { syncDirectory } from '../base/fs.js';
import { ignoreError } from '../base/ignore-error.js';
import { releaseBuffer } from '../base/release-buffer.js';
import { messageOf, resourceLimitError, systemCodeOf, WaybillError } from '../errors.js';
import { canSetOwners, creationMode, type FileAttributes } from './file-attributes.js';
import {
  keepFile,
  writeFileResumably,
  type FileContent,
  type RestoredFile,
} from './resumable-file.js';
import { Leftovers, type ProcessTags } from './temporary-files.js';

/** What a stopped restore of another file has left in the same directory is kept this long. */
const MAX_LEFTOVER_AGE_MS = 7 * 24 * 60 * 60_000;
/** A smaller file is not worth another listing of a directory that this process has listed. */
const MIN_BYTES_TO_LIST_AGAIN = 2 ** 20;

const listedDirectories = new LRUCache<string, true>({ max: 256 });

/**
 * Restores a file to a path. It takes its name only once it is whole and synced, so a failure leaves
 * what was there. Verified bytes of that file, or of an earlier attempt, are not fetched again. A
 * device or a pipe is written to as it is.
 */
export async function writeOutputFile(
  path: string,
  content: FileContent,
  attributes: FileAttributes,
  processes: ProcessTags,
): Promise<RestoredFile> {
  try {
    const existing = await stat(path).catch(ignoreError);
    if (existing && !existing.isFile()) return await writeToDevice(path, content);

    const resolved = existing ? await realpath(path) : path;
    const target = Buffer.from(resolved);
    const directory = dirname(resolved);
    const leftovers = await leftoversIn(directory, content.size, processes);
    // A file that is replaced must not become readable to more people, or change hands.
    const keepsMode = existing && attributes.mode === null;
    const owner = attributes.owner ?? (existing && canSetOwners() ? existing : null);
    const restored =
      (await keepFile(target, content, attributes, { mayHaveLinks: true })) ??
      (await writeFileResumably(target, content, {
        attributes: { ...attributes, owner },
        creationMode: keepsMode ? existing.mode & 0o777 : creationMode(attributes),
        processTag: processes.self,
        leftover: await leftovers.largestFor(target),
      }));
    await leftovers.clearFor(target, MAX_LEFTOVER_AGE_MS);
    await syncDirectory(directory);
    return restored;
  } catch (cause) {
    if (cause instanceof WaybillError) throw cause;
    const problem = `Cannot write ${JSON.stringify(path)}: ${reasonOf(cause)}.`;
    throw resourceLimitError(cause) ?? new WaybillError('OUTPUT_FAILED', problem, { cause });
  }
}

async function leftoversIn(
  directory: string,
  fileBytes: number,
  processes: ProcessTags,
): Promise<Leftovers> {
  const key = resolve(directory);
  const isWorthListing = fileBytes >= MIN_BYTES_TO_LIST_AGAIN || !listedDirectories.has(key);
  listedDirectories.set(key, true);
  const names = isWorthListing ? await readdir(directory).catch(() => []) : [];
  return new Leftovers(Buffer.from(directory), names, processes);
}

async function writeToDevice(path: string, content: FileContent): Promise<RestoredFile> {
  const file = await open(path, 'w');
  try {
    for await (const chunk of content.read(0)) {
      await file.writeFile(chunk);
      releaseBuffer(chunk);
    }
    return { keptBytes: 0, refused: [] };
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
