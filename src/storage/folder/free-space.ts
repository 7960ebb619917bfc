import { constants } from 'node:fs';
import { succeeds, system, ignoreErrorCodes } from '../../base/fs.js';
import { CONTAINER_HEADER_BYTES } from '../share-container.js';
import { FORBIDDEN } from './disk-errors.js';
import type { Disk } from './disk.js';
import { INCOMING } from './partial-name.js';

const READING_LASTS_MS = 1000;
/** A recent reading is good enough for a request that is this many times smaller. */
const AMPLE_FACTOR = 1000;

/** How large a share a folder would take: 0 if it is unwritable, Infinity if it cannot tell. */
export class FreeSpaceCache {
  readonly measure: () => Promise<number>;
  #last = { roomBytes: 0, atMs: -Infinity };

  constructor(disk: Disk) {
    this.measure = disk.shared(async () => {
      const roomBytes = await roomOf(disk);
      this.#last = { roomBytes, atMs: performance.now() };
      return roomBytes;
    });
  }

  /** How many of so many shares fit. */
  async fitting(count: number, shareBytes: number): Promise<number> {
    const { roomBytes, atMs } = this.#last;
    const recent = performance.now() - atMs < READING_LASTS_MS;
    if (count === 0 || (recent && roomBytes >= count * shareBytes * AMPLE_FACTOR)) return count;
    return Math.min(count, Math.floor((await this.measure()) / shareBytes));
  }
}

async function roomOf(disk: Disk): Promise<number> {
  for (const path of ['.', 'shares', INCOMING]) {
    if (!(await mayWrite(disk.at(path)))) return 0;
  }
  const space = await ignoreErrorCodes(system.statfs(disk.root), 'ENOSYS', 'ENOTSUP');
  // Some mounts of remote storage report no size at all.
  if (!space || space.blocks === 0) return Infinity;
  return Math.max(0, space.bavail * space.bsize - CONTAINER_HEADER_BYTES);
}

/** False only for a path that exists and is barred to us. */
function mayWrite(path: string): Promise<boolean> {
  return succeeds(ignoreErrorCodes(system.access(path, constants.W_OK), 'ENOENT'), ...FORBIDDEN);
}
