import { randomBytes } from 'node:crypto';
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { messageOf, WaybillError } from '../../errors.js';
import { syncDirectory, ignoreErrorCodes } from '../../base/fs.js';
import type { FolderAddress } from './folder-io.js';

/**
 * The marker is a directory with one file, whose name is the identity. So one system call checks
 * it, and one rename makes it without ever replacing another, even where there are no hard links.
 */
const MARKER = 'waybill-id';
const IDENTITY = /^[0-9a-f]{32}$/;
const NOTE = "This file's name tells Waybill which folder this is. Keep it with the shares.\n";

/** The identity that a folder is marked with, or undefined if it is missing or has none. */
export async function readFolderIdentity(path: string): Promise<string | undefined> {
  const marker = join(path, MARKER);
  const names = await ignoreErrorCodes(readdir(marker), 'ENOENT', 'ENOTDIR').catch(
    (cause: unknown) => {
      throw unusable(path, cause);
    },
  );
  const identities = names?.filter((name) => IDENTITY.test(name)) ?? [];
  if (identities.length > 1) {
    throw new WaybillError(
      'INVALID_CONFIG',
      `The folder ${path} has several identities. Remove all but one from ${marker}.`,
    );
  }
  return identities[0];
}

/**
 * Prepares a folder to be a server, and returns its identity. It creates the folder and a durable
 * marker if need be. A marker and shares that are there already are kept.
 */
export async function markFolder(path: string): Promise<string> {
  const folder = resolve(path);
  const known = await readFolderIdentity(folder);
  if (known !== undefined) return known;
  try {
    await createFolder(folder);
    await createMarker(folder);
  } catch (cause) {
    throw unusable(folder, cause);
  }
  const identity = await readFolderIdentity(folder);
  if (identity === undefined) throw unusable(folder, `${MARKER} holds something else`);
  return identity;
}

/** The address of the folder that has this identity. */
export function addressOf(path: string, identity: string): FolderAddress {
  const root = resolve(path);
  if (!/^[\w-]{1,64}$/.test(identity)) {
    throw new WaybillError(
      'INVALID_ARGUMENT',
      `The identity given for ${root} is malformed. Pass the one that markFolder returned.`,
    );
  }
  return { root, marker: `${MARKER}/${identity}` };
}

async function createFolder(folder: string): Promise<void> {
  const topmost = (await mkdir(folder, { recursive: true })) ?? folder;
  for (let made = folder; made !== dirname(made); made = dirname(made)) {
    // A parent that we may enter but not read cannot be opened for syncing.
    await ignoreErrorCodes(syncDirectory(dirname(made)), 'EACCES');
    if (made === topmost) break;
  }
}

async function createMarker(folder: string): Promise<void> {
  const identity = randomBytes(16).toString('hex');
  const draft = join(folder, `.${MARKER}-${identity}`);
  await mkdir(draft);
  try {
    await writeFile(join(draft, identity), NOTE, { flush: true });
    await syncDirectory(draft);
    // If another process marked the folder meanwhile, its identity stands.
    await ignoreErrorCodes(rename(draft, join(folder, MARKER)), 'ENOTEMPTY', 'EEXIST');
    await syncDirectory(folder);
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}

function unusable(path: string, cause: unknown): WaybillError {
  return new WaybillError(
    'INVALID_CONFIG',
    `Cannot use ${path} as a folder server: ${messageOf(cause)}. Name a directory that you can ` +
      'read and write.',
    { cause },
  );
}
