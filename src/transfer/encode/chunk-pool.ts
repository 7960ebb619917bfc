const LENT_BYTES = 8 * 2 ** 20;
const IDLE_BYTES = 12 * 2 ** 20;
/** With this much lying idle, a buffer that is somewhat too small beats a new one. */
const PLENTY_BYTES = 2 * 2 ** 20;
const MAX_WRITE_BYTES = 512 * 1024;
const MIN_WRITE_BYTES = 4 * 1024;

/**
 * The buffers that are lent to cursors' callers and key passes. A borrower may keep one for ever,
 * so nobody ever waits for a buffer. Instead, the more borrowers, the smaller the buffers.
 */
export class ChunkPool {
  /** Smallest first. */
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
    let size = MAX_WRITE_BYTES;
    while (size > MIN_WRITE_BYTES) {
      if (size / 2 < wantedBytes && size * this.#borrowers <= LENT_BYTES) break;
      size /= 2;
    }
    const buffer = this.#reuse(size) ?? new ArrayBuffer(size);
    return new Uint8Array(buffer, 0, Math.min(buffer.byteLength, wantedBytes));
  }

  giveBack({ buffer }: Uint8Array<ArrayBuffer>): void {
    const smaller = this.#idle.findLastIndex((idle) => idle.byteLength <= buffer.byteLength);
    this.#idle.splice(smaller + 1, 0, buffer);
    this.#idleBytes += buffer.byteLength;
    while (this.#idleBytes > IDLE_BYTES) this.#take(0);
  }

  /** Takes what there is, because a dropped buffer lingers until the next collection. */
  #reuse(size: number): ArrayBuffer | undefined {
    const fitting = this.#idle.findIndex((idle) => idle.byteLength >= size);
    if (fitting >= 0) return this.#take(fitting);
    const largest = this.#idle.at(-1)?.byteLength ?? 0;
    return this.#idleBytes >= PLENTY_BYTES && largest >= size / 4 ? this.#take(-1) : undefined;
  }

  #take(index: number): ArrayBuffer | undefined {
    const [buffer] = this.#idle.splice(index, 1);
    this.#idleBytes -= buffer?.byteLength ?? 0;
    return buffer;
  }
}
