import type { Stats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname } from 'node:path';
import { ignoreErrorCodes, succeeds, syncDirectory, system } from '../../base/fs.js';
import { systemCodeOf } from '../../errors.js';
import {
  isRefusal,
  PERMISSION_BITS,
  setAttributes,
  type AttributeName,
  type FileAttributes,
  type Owner,
} from '../../output/file-attributes.js';
import { Leftovers } from '../../output/temporary-files.js';
import { processTags } from '../../runtime/process-tags.js';
import { bytesOf, pathOnDisk, type DiskPath } from '../paths.js';
import { inodeOf, lstatOrUndefined } from './target.js';

const OWNER_BITS = 0o700;

/** What a new directory has in common with its parent, and so need not be asked. */
interface Traits {
  readonly device: number;
  /** Whether a new directory in it has proved writable, whatever the umask. */
  makesWritable?: boolean;
  /** Who will own what is made in it, if that is certain. */
  readonly newOwner: Owner | null;
}

/** A directory on disk that is open for a restore: it is writable until `finish`. */
export class TargetDirectory {
  /** What earlier restores have left in it. */
  readonly leftovers: Leftovers;
  /** The mode to put back, if it was changed and the tree gives none. */
  readonly #originalMode: number | null;

  private constructor(
    readonly location: DiskPath,
    readonly traits: Traits,
    /** The names that it had before this restore. */
    readonly existing: ReadonlySet<DiskPath>,
    originalMode: number | null,
  ) {
    this.#originalMode = originalMode;
    this.leftovers = new Leftovers(bytesOf(location), existing, processTags());
  }

  /** Opens the directory that the caller named, which may be a link to one, and makes it if need be. */
  static async openRoot(location: DiskPath): Promise<TargetDirectory> {
    await makeWithParents(location);
    const stats = await fs.stat(bytesOf(location));
    if (!stats.isDirectory()) {
      throw Object.assign(new Error('not a directory'), { code: 'ENOTDIR' });
    }
    return TargetDirectory.#openExisting(location, stats, null);
  }

  /** Opens a directory in this one. It is open to no more people than `mode` allows. */
  async open(name: DiskPath, mode: number | null): Promise<TargetDirectory> {
    const location = pathOnDisk(this.location, name);
    const path = bytesOf(location);
    try {
      await system.mkdir(path, mode === null ? 0o777 : OWNER_BITS);
    } catch (error) {
      const stats = systemCodeOf(error) === 'EEXIST' ? await fs.lstat(path) : undefined;
      if (!stats?.isDirectory()) throw error;
      return TargetDirectory.#openExisting(location, stats, mode);
    }
    const originalMode = this.traits.makesWritable
      ? null
      : await makeWritable(path, await fs.lstat(path), null);
    this.traits.makesWritable = originalMode === null;
    return new TargetDirectory(location, this.traits, new Set(), originalMode);
  }

  /** Takes from other users what `mode` does not give them, before anything is written. */
  async restrictTo(mode: number): Promise<void> {
    const path = bytesOf(this.location);
    await makeWritable(path, await fs.stat(path), mode);
  }

  /** Call this last: a write in a directory changes its time, and needs its mode. */
  async finish(
    attributes: FileAttributes,
    { sync }: { readonly sync: boolean },
  ): Promise<AttributeName[]> {
    const path = bytesOf(this.location);
    await this.leftovers.clear();
    if (sync) await ignoreErrorCodes(syncDirectory(path), 'EACCES');
    return setAttributes(
      {
        chown: (uid, gid) => fs.chown(path, uid, gid),
        chmod: (mode) => fs.chmod(path, mode),
        utimes: (atime, mtime) => fs.utimes(path, atime, mtime),
        stat: () => fs.stat(path),
      },
      { ...attributes, mode: attributes.mode ?? this.#originalMode },
    );
  }

  /** Whether two names are one entry, as `a` and `A` are on some file systems. */
  async isSameEntry(left: DiskPath, right: DiskPath): Promise<boolean> {
    if (left === right) return true;
    const [one, other] = await Promise.all(
      [left, right].map((name) => lstatOrUndefined(bytesOf(pathOnDisk(this.location, name)))),
    );
    if (!one || !other || inodeOf(one) !== inodeOf(other)) return false;
    if (one.isDirectory() || one.nlink < 2) return true;
    // Hard links are one file too, but two entries.
    const names = await fs.readdir(bytesOf(this.location), 'latin1');
    return !names.includes(left) || !names.includes(right);
  }

  static async #openExisting(
    location: DiskPath,
    stats: Stats,
    mode: number | null,
  ): Promise<TargetDirectory> {
    const path = bytesOf(location);
    const originalMode = await makeWritable(path, stats, mode);
    const existing = new Set(await fs.readdir(path, 'latin1'));
    // A new file gets the group of its directory or that of the process, depending on the system.
    const uid = process.geteuid?.();
    const gid = process.getegid?.();
    const newOwner = uid !== undefined && stats.gid === gid ? { uid, gid } : null;
    return new TargetDirectory(location, { device: stats.dev, newOwner }, existing, originalMode);
  }
}

/** Unlike `mkdir -p`, it works under a umask that takes rights from the owner. */
async function makeWithParents(location: DiskPath): Promise<void> {
  const path = bytesOf(location);
  if (await succeeds(fs.lstat(path), 'ENOENT')) return;
  if (dirname(location) !== location) await makeWithParents(dirname(location));
  if (await succeeds(fs.mkdir(path), 'EEXIST')) await makeWritable(path, await fs.stat(path), null);
}

/** Resolves to the mode that it had, if that was changed. */
async function makeWritable(
  path: Buffer,
  stats: Stats,
  limit: number | null,
): Promise<number | null> {
  const original = stats.mode & PERMISSION_BITS;
  const mode = (original & ((limit ?? 0o777) | 0o7000)) | OWNER_BITS;
  if (mode === original) return null;
  try {
    await fs.chmod(path, mode);
    return original;
  } catch (error) {
    // It may be writable all the same. If it is not, each entry says so.
    if (isRefusal(error)) return null;
    throw error;
  }
}
