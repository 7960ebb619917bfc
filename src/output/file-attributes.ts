import fs, { type Stats } from 'node:fs';
import { systemCodeOf } from '../errors.js';

const SETUID = 0o4000;
const SETGID = 0o2000;
export const PERMISSION_BITS = 0o7777;
/** Stored times are cut to the microsecond, and `mtimeMs` is rounded to about a quarter of one. */
const TIME_TOLERANCE_MS = 0.0015;
/** How file systems without modes, times, owners or hard links say so, and those that forbid them. */
const REFUSALS = ['EPERM', 'EACCES', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EINVAL'];

/** A user and a group, by number. */
export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** What a restored file gets besides its content. Null leaves an attribute as it is. */
export interface FileAttributes {
  readonly mode: number | null;
  readonly mtimeMs: number | null;
  readonly owner: Owner | null;
  /** The file gets its setuid or setgid bit only if it then has this user or group. */
  readonly storedOwner: Owner | null;
}

export type AttributeName = 'mode' | 'time' | 'owner';

export const NO_ATTRIBUTES: FileAttributes = {
  mode: null,
  mtimeMs: null,
  owner: null,
  storedOwner: null,
};

/** The calls that set attributes. An open file has them. */
export interface AttributeTarget {
  chown(uid: number, gid: number): Promise<void>;
  chmod(mode: number): Promise<void>;
  utimes(atime: Date, mtime: string): Promise<void>;
  stat(): Promise<Stats>;
}

/** Resolves to those that the file system refused. The owner goes first, since that clears setuid. */
export async function setAttributes(
  target: AttributeTarget,
  { mode, mtimeMs, owner, storedOwner }: FileAttributes,
): Promise<AttributeName[]> {
  const refused: AttributeName[] = [];
  const attempt = (name: AttributeName, call: Promise<void>): Promise<void> =>
    call.catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
      refused.push(name);
    });
  if (owner) await attempt('owner', target.chown(owner.uid, owner.gid));
  if (mtimeMs !== null) await attempt('time', target.utimes(new Date(), secondsOf(mtimeMs)));
  if (mode !== null) {
    const safe = mode & (SETUID | SETGID) ? safeMode(mode, storedOwner, await target.stat()) : mode;
    await attempt('mode', target.chmod(safe));
  }
  return refused;
}

/** The same for a worker thread. */
export function setAttributesSync(
  descriptor: number,
  { mode, mtimeMs, owner, storedOwner }: FileAttributes,
): AttributeName[] {
  const refused: AttributeName[] = [];
  const attempt = (name: AttributeName, call: () => void): void => {
    try {
      call();
    } catch (error) {
      if (!isRefusal(error)) throw error;
      refused.push(name);
    }
  };
  if (owner) attempt('owner', () => fs.fchownSync(descriptor, owner.uid, owner.gid));
  if (mtimeMs !== null) {
    attempt('time', () => fs.futimesSync(descriptor, new Date(), secondsOf(mtimeMs)));
  }
  if (mode !== null) {
    const safe =
      mode & (SETUID | SETGID) ? safeMode(mode, storedOwner, fs.fstatSync(descriptor)) : mode;
    attempt('mode', () => fs.fchmodSync(descriptor, safe));
  }
  return refused;
}

/**
 * What must change if an existing file is to be kept, or undefined if it cannot be. A change to a
 * file with several names would reach the others, which may lie anywhere.
 */
export function changesToKeep(
  stats: Stats,
  wanted: FileAttributes,
  { mayHaveLinks }: { readonly mayHaveLinks: boolean },
): FileAttributes | undefined {
  const { mode, mtimeMs, storedOwner } = wanted;
  const owner = wanted.owner && !isSameOwner(wanted.owner, stats) ? wanted.owner : null;
  const hasMode =
    mode === null ||
    (!owner && safeMode(mode, storedOwner, stats) === (stats.mode & PERMISSION_BITS));
  const hasTime = mtimeMs === null || Math.abs(stats.mtimeMs - mtimeMs) < TIME_TOLERANCE_MS;
  if (stats.nlink > 1 && !(mayHaveLinks && !owner && hasMode && hasTime)) return undefined;
  return { mode: hasMode ? null : mode, mtimeMs: hasTime ? null : mtimeMs, owner, storedOwner };
}

/** A file that will get a mode of its own is private until then. */
export function creationMode({ mode }: FileAttributes): number {
  return mode === null ? 0o666 : 0o600;
}

export function isSameOwner(left: Owner, right: Owner): boolean {
  return left.uid === right.uid && left.gid === right.gid;
}

/** Only root can give a file away. */
export function canSetOwners(): boolean {
  return process.geteuid?.() === 0;
}

export function isRefusal(error: unknown): boolean {
  return REFUSALS.includes(systemCodeOf(error) ?? '');
}

/** Under another owner, these bits would give away rights that the stored file did not have. */
function safeMode(mode: number, storedOwner: Owner | null, stats: Stats): number {
  if (stats.isDirectory()) return mode;
  const unsafe =
    (stats.uid === storedOwner?.uid ? 0 : SETUID) | (stats.gid === storedOwner?.gid ? 0 : SETGID);
  return mode & ~unsafe;
}

/**
 * A time as `utimes` takes it. Node cuts a time down to the microsecond, so adding half of one makes
 * that a rounding. Node takes a negative number for "now", but not a negative number in a string.
 */
function secondsOf(timeMs: number): string {
  return String(timeMs / 1000 + Math.sign(timeMs) * 0.5e-6);
}
