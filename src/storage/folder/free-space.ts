import { constants } from 'node:fs';
import type { Clock } from '../../base/clock.js';
import { succeeds, system, ignoreErrorCodes } from '../../base/fs.js';
import { CONTAINER_HEADER_BYTES } from '../share-container.js';
import { FORBIDDEN } from './folder-errors.js';
import type { FolderIo } from './folder-io.js';
import { INCOMING } from './partial-name.js';

const MAX_READING_AGE_MS = 1000;
/** A recent reading is reused if it showed this many times the space that a request needs. */
const MIN_SPARE_FACTOR = 1000;

/** Measures a folder's free space, and remembers the last reading. */
export class FreeSpaceCache {
  /** The largest share that fits: 0 if the folder is unwritable, Infinity if it is unknown. */
  readonly measure: () => Promise<number>;
  #last = { freeBytes: 0, atMs: -Infinity };

  constructor(
    io: FolderIo,
    private readonly clock: Clock,
  ) {
    this.measure = io.coalesce(async () => {
      const freeBytes = await readFreeBytes(io);
      this.#last = { freeBytes, atMs: clock.now() };
      return freeBytes;
    });
  }

  /** How many of `count` shares fit. */
  async countFitting(count: number, shareBytes: number): Promise<number> {
    const { freeBytes, atMs } = this.#last;
    const recent = Math.abs(this.clock.now() - atMs) < MAX_READING_AGE_MS;
    if (count === 0 || (recent && freeBytes >= count * shareBytes * MIN_SPARE_FACTOR)) return count;
    return Math.min(count, Math.floor((await this.measure()) / shareBytes));
  }
}

async function readFreeBytes(io: FolderIo): Promise<number> {
  for (const path of ['.', 'shares', INCOMING]) {
    if (!(await mayWrite(io.absolute(path)))) return 0;
  }
  const space = await ignoreErrorCodes(system.statfs(io.root), 'ENOSYS', 'ENOTSUP');
  // Some mounts of remote storage report no size at all.
  if (!space || space.blocks === 0) return Infinity;
  return Math.max(0, space.bavail * space.bsize - CONTAINER_HEADER_BYTES);
}

/** False only if the path exists and this process may not write to it. */
function mayWrite(path: string): Promise<boolean> {
  return succeeds(ignoreErrorCodes(system.access(path, constants.W_OK), 'ENOENT'), ...FORBIDDEN);
}
