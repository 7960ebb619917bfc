import { releaseBuffer } from '../../base/release-buffer.js';
import { alignedBuffer } from './direct-io.js';

const LARGE_BYTES = 1024 * 1024;
const SMALL_BYTES = 256 * 1024;
/** Two large buffers keep a disk busy. Any further write gets a small one, to save memory. */
const MAX_LARGE_BUFFERS = 2;

/** The buffers for one folder's writes. */
export class WriteBuffers {
  #spare: Uint8Array | undefined;
  #largeInUse = 0;

  /** The buffer may be shorter than wanted. If so, its address and length are page-aligned. */
  borrow(wantedBytes: number): Uint8Array {
    if (wantedBytes <= SMALL_BYTES) return Buffer.allocUnsafe(wantedBytes);
    if (this.#largeInUse >= MAX_LARGE_BUFFERS) return alignedBuffer(SMALL_BYTES);
    this.#largeInUse++;
    const buffer = this.#spare ?? alignedBuffer(LARGE_BYTES);
    this.#spare = undefined;
    return buffer;
  }

  /** Call this only once no system call is using the buffer. */
  release(buffer: Uint8Array): void {
    if (buffer.length === LARGE_BYTES) this.#largeInUse--;
    if (buffer.length === LARGE_BYTES && !this.#spare) this.#spare = buffer;
    else releaseBuffer(buffer);
  }
}
