import { releaseBuffer } from '../../base/release-buffer.js';
import { alignedBuffer } from './direct-io.js';

const LARGE_BYTES = 1024 * 1024;
const SMALL_BYTES = 256 * 1024;
/** Beyond so many writes at once, each gets a small buffer: the disk is kept busy all the same. */
const MAX_LARGE = 2;

/** The memory through which one folder's writes pass. */
export class WriteBuffers {
  #spare: Uint8Array | undefined;
  #largeOnLoan = 0;

  /** One that is shorter than wanted is whole pages, and begins at a page. */
  borrow(wantedBytes: number): Uint8Array {
    if (wantedBytes <= SMALL_BYTES) return Buffer.allocUnsafe(wantedBytes);
    if (this.#largeOnLoan >= MAX_LARGE) return alignedBuffer(SMALL_BYTES);
    this.#largeOnLoan++;
    const buffer = this.#spare ?? alignedBuffer(LARGE_BYTES);
    this.#spare = undefined;
    return buffer;
  }

  /** Call this only once no system call has the buffer. */
  giveBack(buffer: Uint8Array): void {
    if (buffer.length === LARGE_BYTES) this.#largeOnLoan--;
    if (buffer.length === LARGE_BYTES && !this.#spare) this.#spare = buffer;
    else releaseBuffer(buffer);
  }
}
