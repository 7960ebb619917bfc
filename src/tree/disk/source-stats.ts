import { constants, type BigIntStats } from 'node:fs';

/** A path can have become a link or a pipe since it was looked at. */
export const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

/** How long a file's times can stand still: a tick of the kernel's clock, or on FAT two seconds. */
const FINE_TICK_MS = 25;
const COARSE_TICK_MS = 2025;

/** What a run needs to know of a path. It is plain data, which can cross between threads. */
export interface SourceStats {
  readonly type: 'file' | 'directory' | 'symlink' | 'socket' | 'other';
  readonly size: number;
  /**
   * Differs after a write. A program can put `mtime` back, but not `ctime`. FAT and exFAT have no
   * `ctime` of their own, so there a write can go unnoticed.
   */
  readonly stamp: string;
  /** In seconds. */
  readonly mtime: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly device: bigint;
  /** The inode's number, unless it has only one name. */
  readonly sharedInode: string | null;
  readonly ctimeMs: number;
  /** The resolution of its times. */
  readonly tickMs: number;
}

export function sourceStatsOf(stats: BigIntStats): SourceStats {
  const { size, mtimeNs, ctimeNs, ino } = stats;
  const mode = Number(stats.mode);
  return {
    type: typeOf(mode),
    size: Number(size),
    stamp: [size, mtimeNs, ctimeNs, ino].map((number) => number.toString(36)).join('.'),
    mtime: Number(mtimeNs / 1000n) / 1e6,
    mode,
    uid: Number(stats.uid),
    gid: Number(stats.gid),
    device: stats.dev,
    sharedInode: stats.nlink > 1n ? ino.toString(36) : null,
    ctimeMs: Number(stats.ctimeMs),
    tickMs: ctimeNs % 1_000_000_000n === 0n ? COARSE_TICK_MS : FINE_TICK_MS,
  };
}

/**
 * How long to wait until a further write would show in a file's times. A file that was read sooner
 * after its last change could change again, and look the same to every later run.
 */
export function msUntilNextTick({ ctimeMs, tickMs }: SourceStats, now: number): number {
  return Math.min(tickMs, ctimeMs + tickMs - now);
}

function typeOf(mode: number): SourceStats['type'] {
  switch (mode & constants.S_IFMT) {
    case constants.S_IFREG:
      return 'file';
    case constants.S_IFDIR:
      return 'directory';
    case constants.S_IFLNK:
      return 'symlink';
    case constants.S_IFSOCK:
      return 'socket';
    default:
      return 'other';
  }
}
