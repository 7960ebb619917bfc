import { asWaybillError, WaybillError } from '../errors.js';
import { parseCap, resolveMemberCap } from '../format/cap.js';
import { packDirectory, unpackDirectory, type DirectoryEntry } from '../format/directory.js';
import type { Json, JsonObject } from '../base/json.js';
import {
  bytesOf,
  diskPathOf,
  showName,
  showPath,
  withStoredNames,
  type DiskPath,
} from './names.js';
import type { TreeEntry } from './results.js';

const PERMISSION_BITS = 0o7777;
const MAX_TIME_MS = 8.64e15;

/** A file's time and mode, under the names that `tahoe backup` gives them. */
export type Attributes = {
  /** In seconds. */
  readonly mtime: number;
  readonly st_mode: number;
};

/** An entry on its way into a directory. A link's cap is a literal that holds its target. */
export interface NewChild {
  readonly name: DiskPath;
  readonly cap: string;
  readonly isLink: boolean;
  readonly attributes: Attributes;
}

/** An entry that was read from a directory, with the bytes that its texts stand for. */
export interface Child {
  readonly entry: TreeEntry;
  readonly name: DiskPath;
  readonly target: Buffer | null;
  /** Why its type is unknown. */
  readonly error: WaybillError | null;
}

/** What a stored directory says. */
export interface DirectoryListing {
  readonly children: readonly Child[];
  /** Its own time and mode, which only the root of a tree has. */
  readonly own: Pick<TreeEntry, 'mtimeMs' | 'mode'>;
}

/**
 * What Tahoe-LAFS has no field for goes under the key `waybill`. A root is nobody's entry, so its
 * own attributes are stored with its first child.
 */
export function packListing(children: readonly NewChild[], root?: Attributes): Uint8Array {
  const entries = withStoredNames(children).map(({ child, name, isExact }, index) => {
    const waybill = {
      ...(!isExact && { name: bytesOf(child.name).toString('base64') }),
      ...(child.isLink && { symlink: true }),
      ...(root && index === 0 && { parent: root }),
    };
    const metadata = { ...child.attributes, ...(Object.keys(waybill).length > 0 && { waybill }) };
    return { name, cap: child.cap, metadata };
  });
  return packDirectory(entries);
}

/** `packCap` is the cap of the directory's pack, if it is in one. It completes relative caps. */
export function unpackListing(bytes: Uint8Array, packCap = ''): DirectoryListing {
  const entries = unpackDirectory(bytes).map((entry) =>
    packCap ? { ...entry, cap: resolveMemberCap(entry.cap, packCap) } : entry,
  );
  const own = entries.map(({ metadata }) => objectIn(metadata.waybill).parent).find(Boolean);
  return { children: entries.map(readChild), own: readAttributes(objectIn(own)) };
}

export function readChild({ name: storedName, cap, metadata }: DirectoryEntry): Child {
  const { name: exactName, symlink } = objectIn(metadata.waybill);
  const name = diskPathOf(
    typeof exactName === 'string' ? Buffer.from(exactName, 'base64') : storedName,
  );
  const { type, size = null, target = null, error = null } = readCap(cap, symlink === true);
  const { mtimeMs, mode } = readAttributes(metadata);
  const entry = {
    name: showPath(name),
    type,
    cap,
    size,
    mtimeMs,
    mode,
    target: target && showName(target),
  };
  return { entry, name, target, error };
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
    if (cap.kind.startsWith('DIR2')) return { type: 'directory' };
    if (!('data' in cap)) return { type: 'file', size: cap.size };
    return isLink
      ? { type: 'symlink', target: Buffer.from(cap.data) }
      : { type: 'file', size: cap.data.length };
  } catch (error) {
    return { type: 'unknown', error: asWaybillError(error) };
  }
}

/** Other programs write what they like here. What makes no sense counts as absent. */
function readAttributes({ mtime, st_mode: mode }: JsonObject): DirectoryListing['own'] {
  const isTime = typeof mtime === 'number' && Math.abs(mtime * 1000) <= MAX_TIME_MS;
  const isMode = typeof mode === 'number' && Number.isInteger(mode) && mode >= 0;
  return {
    mtimeMs: isTime ? Math.round(mtime * 1e6) / 1000 : null,
    mode: isMode ? mode & PERMISSION_BITS : null,
  };
}

function objectIn(value: Json | undefined): JsonObject {
  return typeof value === 'object' && value !== null
    ? Object.fromEntries<Json>(Object.entries(value))
    : {};
}
