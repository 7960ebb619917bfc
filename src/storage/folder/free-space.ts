import type { Clock } from '../../base/clock.js';
import { CONTAINER_HEADER_BYTES } from '../share-container.js';
import type { FolderIo } from './folder-io.js';

const MAX_READING_AGE_MS = 1000;
/** A recent reading is reused if it showed this many times the space that a request needs. */
const MIN_SPARE_FACTOR = 1000;

/** Measures a folder's free space, and remembers the last reading. */
export class FreeSpaceCache {
  readonly #io: FolderIo;
  readonly #clock: Clock;
  #last = { freeBytes: 0, atMs: -Infinity };

  constructor(io: FolderIo, clock: Clock) {
    this.#io = io;
    this.#clock = clock;
  }

  /** The largest share that fits: 0 if the folder is unwritable, Infinity if it is unknown. */
  async measure(): Promise<number> {
    const freeBytes = Math.max(0, (await this.#io.freeBytes()) - CONTAINER_HEADER_BYTES);
    this.#last = { freeBytes, atMs: this.#clock.now() };
    return freeBytes;
  }

  /** How many of `count` shares fit. */
  async countFitting(count: number, shareBytes: number): Promise<number> {
    const { freeBytes, atMs } = this.#last;
    const recent = Math.abs(this.#clock.now() - atMs) < MAX_READING_AGE_MS;
    if (count === 0 || (recent && freeBytes >= count * shareBytes * MIN_SPARE_FACTOR)) return count;
    return Math.min(count, Math.floor((await this.measure()) / shareBytes));
  }
}
