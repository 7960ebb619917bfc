import { constants } from 'node:fs';
import { lstat, open, rename, stat, unlink, type FileHandle } from 'node:fs/promises';
import { ignoreErrorCodes, NO_DIRECTORY_SYNC, succeeds } from '../base/fs.js';
import { ignoreError } from '../base/ignore-error.js';
import { appendChunks } from './atomic-file.js';
import {
  changesToKeep,
  setAttributes,
  type AttributeName,
  type FileAttributes,
} from './file-attributes.js';
import { NO_PROCESS, temporaryPathFor, type Leftover } from './temporary-files.js';

/** A restore that stops with less than this leaves nothing behind. */
const MIN_PROGRESS_BYTES = 2 ** 20;
const COPY_CHUNK_BYTES = 2 ** 20;
/** A path can have become a link or a pipe since it was looked at. */
const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
const WRITE_FLAGS = constants.O_RDWR | constants.O_NOFOLLOW | constants.O_NONBLOCK;

/** What a file is to hold. */
export interface FileContent {
  readonly size: number;
  read(offset: number): AsyncIterable<Uint8Array>;
  /** How many bytes at the start of a local file are proven to be this content's. */
  verifiedBytes(file: FileHandle): Promise<number>;
  /** Whether a later restore could get past this error, and so could use the progress. */
  isResumableAfter(error: unknown): boolean;
}

export interface RestoredFile {
  /** How much of it was on the disk already. */
  readonly keptBytes: number;
  readonly refused: readonly AttributeName[];
}

export interface WriteOptions {
  readonly attributes: FileAttributes;
  readonly creationMode: number;
  readonly processTag: string;
  /** What another restore has written of this file. */
  readonly leftover: Leftover | undefined;
}

/** Keeps the file at a path if it has the content, and gives it the attributes. Follows no link. */
export async function keepFile(
  path: Buffer,
  content: FileContent,
  attributes: FileAttributes,
  links: { readonly mayHaveLinks: boolean },
): Promise<RestoredFile | undefined> {
  // Look first, because merely opening a device can disturb it.
  const found = await lstat(path).catch(ignoreError);
  if (!found?.isFile() || found.size !== content.size) return undefined;
  const file = await ignoreErrorCodes(open(path, READ_FLAGS), 'EACCES', 'EPERM', 'ENOENT', 'EIO');
  if (!file) return undefined;
  try {
    const stats = await file.stat();
    const changes = stats.ino === found.ino && changesToKeep(stats, attributes, links);
    if (!changes || (await content.verifiedBytes(file)) < content.size) return undefined;
    const refused = await setAttributes(file, changes);
    // A restore that was killed may not have synced it.
    await ignoreErrorCodes(file.sync(), ...NO_DIRECTORY_SYNC);
    return { keptBytes: content.size, refused };
  } finally {
    await file.close();
  }
}

/**
 * Writes a file under a temporary name, which it leaves only when it is whole and synced. It goes
 * on from the verified part of a leftover. The caller syncs the directory.
 */
export async function writeFileResumably(
  path: Buffer,
  content: FileContent,
  { attributes, creationMode, processTag, leftover }: WriteOptions,
): Promise<RestoredFile> {
  const temporaryPath = temporaryPathFor(path, processTag, true);
  let file = await open(temporaryPath, 'wx+', creationMode);
  try {
    let restored;
    try {
      let keptBytes = 0;
      if (leftover) {
        file = await takeOver(leftover, file, temporaryPath, content.size);
        keptBytes = await content.verifiedBytes(file);
        await file.truncate(keptBytes);
      }
      if (keptBytes < content.size) await appendChunks(file, content.read(keptBytes), keptBytes);
      restored = { keptBytes, refused: await setAttributes(file, attributes) };
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporaryPath, path);
    return restored;
  } catch (error) {
    const isKept = content.isResumableAfter(error) && (await leaveForLater(temporaryPath, path));
    if (!isKept) await unlink(temporaryPath).catch(ignoreError);
    throw error;
  }
}

/**
 * Gives the new temporary file a leftover's content. The leftover itself is used only if nothing
 * else can write to it, and if it is just as a new file would be. Any other is copied.
 */
async function takeOver(
  { path, state }: Leftover,
  created: FileHandle,
  temporaryPath: Buffer,
  maxBytes: number,
): Promise<FileHandle> {
  const tryOpen = (flags: number) => open(path, flags).catch(ignoreError);
  const writable = state === 'ended' ? await tryOpen(WRITE_FLAGS) : undefined;
  const source = writable ?? (await tryOpen(READ_FLAGS));
  if (!source) return created;
  let unused = source;
  try {
    const [stats, fresh] = await Promise.all([source.stat(), created.stat()]);
    const isAsNew = stats.nlink === 1 && stats.uid === fresh.uid && stats.mode === fresh.mode;
    const isOurs = writable !== undefined && isAsNew;
    if (isOurs && (await succeeds(rename(path, temporaryPath), 'ENOENT', 'EPERM', 'EACCES'))) {
      unused = created;
      return source;
    }
    if (stats.isFile()) await appendChunks(created, readableStart(source, maxBytes), 0);
    if (state !== 'running') await unlink(path).catch(ignoreError);
    return created;
  } finally {
    await unused.close();
  }
}

async function* readableStart(file: FileHandle, maxBytes: number): AsyncGenerator<Uint8Array> {
  for (let position = 0; position < maxBytes;) {
    const chunk = await readAt(file, Buffer.allocUnsafe(COPY_CHUNK_BYTES), position);
    if (chunk.length === 0) return;
    position += chunk.length;
    yield chunk;
  }
}

/** Fills a buffer as far as a file can be read. What a bad disk cannot give is fetched again. */
export async function readAt(file: FileHandle, into: Buffer, position: number): Promise<Buffer> {
  let filled = 0;
  while (filled < into.length) {
    const reading = file.read(into, filled, into.length - filled, position + filled);
    const { bytesRead = 0 } = (await ignoreErrorCodes(reading, 'EIO')) ?? {};
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return into.subarray(0, filled);
}

/** The new name shows that it is free, although this process may go on running. */
async function leaveForLater(temporaryPath: Buffer, path: Buffer): Promise<boolean> {
  try {
    if ((await stat(temporaryPath)).size < MIN_PROGRESS_BYTES) return false;
    await rename(temporaryPath, temporaryPathFor(path, NO_PROCESS, true));
    return true;
  } catch {
    return false;
  }
}
