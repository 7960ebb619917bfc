import { mkdir, readdir, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { ignoreErrorCodes, syncDirectory } from '../../base/fs.js';
import { messageOf, WaybillError } from '../../errors.js';
import { StorageError } from '../storage-error.js';
import { createMarker, identityAmong, MARKER, markerPath } from './identity-marker.js';
import { LocalIo, type FolderAddress } from './local-io.js';

/** The identity that a folder is marked with, or undefined if it is missing or has none. */
export async function readFolderIdentity(path: string): Promise<string | undefined> {
  const names = await ignoreErrorCodes(readdir(join(path, MARKER)), 'ENOENT', 'ENOTDIR').catch(
    (cause: unknown) => {
      throw unusable(path, cause);
    },
  );
  return identityAmong(names ?? [], path);
}

/**
 * Prepares a folder to be a server, and returns its identity. It creates the folder and a durable
 * marker if need be. A marker and shares that are there already are kept.
 */
export async function markFolder(path: string): Promise<string> {
  const root = resolve(path);
  const known = await readFolderIdentity(root);
  if (known !== undefined) return known;
  await createFolder(root);
  return createMarker(new LocalIo({ root, marker: MARKER })).catch((error: unknown) => {
    throw error instanceof StorageError ? unusable(root, error.cause ?? error) : error;
  });
}

/** The address of the folder that has this identity. */
export function addressOf(path: string, identity: string): FolderAddress {
  const root = resolve(path);
  return { root, marker: markerPath(root, identity) };
}

/** Makes a folder and those above it, durably. */
export async function createFolder(folder: string): Promise<void> {
  try {
    // On Windows, mkdir fails on a drive's root even though that exists.
    const exists = (await ignoreErrorCodes(stat(folder), 'ENOENT'))?.isDirectory();
    const topmost = (exists ? undefined : await mkdir(folder, { recursive: true })) ?? folder;
    for (let made = folder; made !== dirname(made); made = dirname(made)) {
      // A parent that we may enter but not read cannot be opened for syncing.
      await ignoreErrorCodes(syncDirectory(dirname(made)), 'EACCES');
      if (made === topmost) break;
    }
  } catch (cause) {
    throw unusable(folder, cause);
  }
}

export function unusable(path: string, cause: unknown): WaybillError {
  return new WaybillError(
    'INVALID_CONFIG',
    `Cannot use ${path} as a folder server: ${messageOf(cause)}. Name a directory that you can ` +
      'read and write.',
    { cause },
  );
}
