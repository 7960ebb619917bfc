import type { Json, JsonObject } from '../../base/json.js';
import { asWaybillError, WaybillError } from '../../errors.js';
import { isDirectoryCap, looksLikeFileCap, parseCap, resolveMemberCap } from '../../format/cap.js';
import { checkedEntries, entriesOf, type DirectoryEntry } from '../../format/directory.js';
import { PERMISSION_BITS, type Owner } from '../../output/file-attributes.js';
import { diskPathOf, showName, showPath, type DiskPath } from '../paths.js';
import type { TreeEntry } from '../results.js';

const MAX_TIME_MS = 8.64e15;
/** The next number means "no change" to `chown`. */
const MAX_ID = 2 ** 32 - 2;
/** Parsed entries take several times their stored size, so a larger directory is parsed as it is used. */
export const MAX_PARSED_DIRECTORY_BYTES = 2 ** 20;

/** An entry that was read from a directory, with the bytes that its texts stand for. */
export interface Child {
  readonly entry: TreeEntry;
  readonly name: DiskPath;
  readonly target: Buffer | null;
  /** The GCM tag of a file in a pack, if the directory has it. */
  readonly tag: string | null;
  /** Why its type is unknown. */
  readonly error: WaybillError | null;
}

export type OwnAttributes = Pick<TreeEntry, 'mtimeMs' | 'mode' | 'owner'>;

/** What a stored directory says. */
export interface DirectoryListing {
  /** They can be iterated any number of times. One with no owner has that of the directory. */
  readonly children: Iterable<Child>;
  /** The caps of the children that are directories, in their order. */
  readonly directories: readonly string[];
  /** Its own time, mode and owner, which only the root of a tree has. */
  readonly own: OwnAttributes;
}

/** `packCap` is the cap of the directory's pack, if it is in one. It completes relative caps. */
export function unpackListing(bytes: Uint8Array, packCap = ''): DirectoryListing {
  const childOf = (entry: DirectoryEntry): Child =>
    readChild(packCap ? { ...entry, cap: resolveMemberCap(entry.cap, packCap) } : entry);
  const parsed: Child[] | undefined = bytes.length <= MAX_PARSED_DIRECTORY_BYTES ? [] : undefined;
  const directories: string[] = [];
  let own: Json | undefined;
  for (const stored of checkedEntries(bytes)) {
    own ??= objectIn(stored.metadata.waybill).parent;
    if (!parsed && looksLikeFileCap(stored.cap)) continue;
    const child = childOf(stored);
    parsed?.push(child);
    if (child.entry.type === 'directory') directories.push(child.entry.cap);
  }
  return {
    children: parsed ?? parsedOnDemand(bytes, childOf),
    directories,
    own: readAttributes(objectIn(own)),
  };
}

function parsedOnDemand(
  bytes: Uint8Array,
  childOf: (entry: DirectoryEntry) => Child,
): Iterable<Child> {
  return {
    *[Symbol.iterator]() {
      for (const entry of entriesOf(bytes)) yield childOf(entry);
    },
  };
}

export function readChild({ name: storedName, cap, metadata }: DirectoryEntry): Child {
  const { name: exactName, symlink, link, torn, tag } = objectIn(metadata.waybill);
  const name = diskPathOf(
    typeof exactName === 'string' ? Buffer.from(exactName, 'base64') : storedName,
  );
  const { type, size = null, target = null, error = null } = readCap(cap, symlink === true);
  const { mtimeMs, mode, owner } = readAttributes(metadata);
  const entry = {
    name: showPath(name),
    type,
    cap,
    size,
    mtimeMs,
    mode,
    owner,
    target: target && showName(target),
    hardLink: typeof link === 'string' ? link : null,
    changedWhileRead: torn === true,
  };
  return { entry, name, target, tag: typeof tag === 'string' ? tag : null, error };
}

/** An entry as it is in a directory that has this owner. */
export function inDirectoryOf(owner: Owner | null, entry: TreeEntry): TreeEntry {
  if (entry.owner || !owner) return entry;
  // Naming the fields is many times faster than spreading them.
  const { name, type, cap, size, mtimeMs, mode, target, hardLink, changedWhileRead } = entry;
  return { name, type, cap, size, mtimeMs, mode, owner, target, hardLink, changedWhileRead };
}

/** A directory's entry, with what the directory says of itself wherever the entry says nothing. */
export function withOwnAttributes(entry: TreeEntry, own: OwnAttributes): TreeEntry {
  const { mtimeMs, mode, owner } = entry;
  return {
    ...entry,
    mtimeMs: mtimeMs ?? own.mtimeMs,
    mode: mode ?? own.mode,
    owner: owner ?? own.owner,
  };
}

function readCap(
  text: string,
  isLink: boolean,
): { type: TreeEntry['type']; size?: number; target?: Buffer; error?: WaybillError } {
  try {
    const cap = parseCap(text);
    if ('storageIndex' in cap) {
      const problem = 'This is a verify cap: it can check and repair one file, but not read it.';
      throw new WaybillError('INVALID_CAP', problem);
    }
    if (isDirectoryCap(cap)) return { type: 'directory' };
    if (!('data' in cap)) return { type: 'file', size: cap.size };
    return isLink
      ? { type: 'symlink', target: Buffer.from(cap.data) }
      : { type: 'file', size: cap.data.length };
  } catch (error) {
    return { type: 'unknown', error: asWaybillError(error) };
  }
}

/** Other programs write what they like here. What makes no sense counts as absent. */
function readAttributes(metadata: JsonObject): OwnAttributes {
  const { mtime, st_mode: mode, st_uid: uid, st_gid: gid } = metadata;
  const isTime = typeof mtime === 'number' && Math.abs(mtime * 1000) <= MAX_TIME_MS;
  return {
    mtimeMs: isTime ? Math.round(mtime * 1e6) / 1000 : null,
    mode: isWhole(mode, Infinity) ? mode & PERMISSION_BITS : null,
    owner: isWhole(uid, MAX_ID) && isWhole(gid, MAX_ID) ? { uid, gid } : null,
  };
}

function isWhole(value: Json | undefined, max: number): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max;
}

function objectIn(value: Json | undefined): JsonObject {
  return isObject(value) ? value : {};
}

function isObject(value: Json | undefined): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
