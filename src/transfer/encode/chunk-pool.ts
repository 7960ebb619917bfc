/** Buffers are sized so that all borrowed ones together stay under this. */
const MAX_BORROWED_BYTES = 8 * 2 ** 20;
const MAX_IDLE_BYTES = 12 * 2 ** 20;
/** With this many idle bytes, a buffer of a quarter of the size is used instead of a new one. */
const REUSE_SMALLER_ABOVE_BYTES = 2 * 2 ** 20;
const MAX_CHUNK_BYTES = 512 * 1024;
const MIN_CHUNK_BYTES = 4 * 1024;

/**
 * A pool of buffers for cursors and for key derivation. A borrower may keep a buffer for ever, so
 * `borrow` never waits. Memory is limited by making buffers smaller as borrowers become more.
 */
export class ChunkPool {
  /** The idle buffers, smallest first. */
  readonly #idle: ArrayBuffer[] = [];
  #idleBytes = 0;
  #expectedBuffers = 0;

  /** Registers a borrower of so many buffers at a time. Returns a function that unregisters it. */
  register(buffers: number): () => void {
    this.#expectedBuffers += buffers;
    return () => {
      this.#expectedBuffers -= buffers;
    };
  }

  /** A buffer of the wanted length, or shorter. It is not zeroed. */
  borrow(wantedBytes: number): Uint8Array<ArrayBuffer> {
    let size = MAX_CHUNK_BYTES;
    while (size > MIN_CHUNK_BYTES) {
      if (size / 2 < wantedBytes && size * this.#expectedBuffers <= MAX_BORROWED_BYTES) break;
      size /= 2;
    }
    const buffer = this.#reuse(size) ?? new ArrayBuffer(size);
    return new Uint8Array(buffer, 0, Math.min(buffer.byteLength, wantedBytes));
  }

  release({ buffer }: Uint8Array<ArrayBuffer>): void {
    const smaller = this.#idle.findLastIndex((idle) => idle.byteLength <= buffer.byteLength);
    this.#idle.splice(smaller + 1, 0, buffer);
    this.#idleBytes += buffer.byteLength;
    while (this.#idleBytes > MAX_IDLE_BYTES) this.#take(0);
  }

  /** Prefers an idle buffer of another size, because a dropped one stays until V8 collects it. */
  #reuse(size: number): ArrayBuffer | undefined {
    const fitting = this.#idle.findIndex((idle) => idle.byteLength >= size);
    if (fitting >= 0) return this.#take(fitting);
    const largest = this.#idle.at(-1)?.byteLength ?? 0;
    return this.#idleBytes >= REUSE_SMALLER_ABOVE_BYTES && largest >= size / 4
      ? this.#take(-1)
      : undefined;
  }

  #take(index: number): ArrayBuffer | undefined {
    const [buffer] = this.#idle.splice(index, 1);
    this.#idleBytes -= buffer?.byteLength ?? 0;
    return buffer;
  }
}
