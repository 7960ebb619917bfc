const BUDGET_BYTES = 12 * 2 ** 20;
const LARGEST_BYTES = 512 * 1024;
const SMALLEST_BYTES = 4 * 1024;

/**
 * The buffers that are lent to cursors' callers and key passes. A borrower may keep one for ever,
 * so nobody ever waits for a buffer. Instead, the more borrowers, the smaller the buffers.
 */
export class ChunkPool {
  readonly #idle: ArrayBuffer[] = [];
  #idleBytes = 0;
  #borrowers = 0;

  /** Announces how many buffers will be out at a time. Returns a way to take that back. */
  enrol(buffers: number): () => void {
    this.#borrowers += buffers;
    return () => void (this.#borrowers -= buffers);
  }

  /** A buffer of the wanted length, or shorter. It holds leftovers. */
  borrow(wantedBytes: number): Uint8Array<ArrayBuffer> {
    let size = LARGEST_BYTES;
    while (size > SMALLEST_BYTES) {
      if (size / 2 < wantedBytes && size * this.#borrowers <= BUDGET_BYTES) break;
      size /= 2;
    }
    const index = this.#idle.findLastIndex((buffer) => buffer.byteLength === size);
    const [reused] = index < 0 ? [] : this.#idle.splice(index, 1);
    this.#idleBytes -= reused?.byteLength ?? 0;
    return new Uint8Array(reused ?? new ArrayBuffer(size), 0, Math.min(size, wantedBytes));
  }

  giveBack({ buffer }: Uint8Array<ArrayBuffer>): void {
    this.#idle.push(buffer);
    this.#idleBytes += buffer.byteLength;
    while (this.#idleBytes > BUDGET_BYTES) this.#idleBytes -= this.#idle.shift()?.byteLength ?? 0;
  }
}
