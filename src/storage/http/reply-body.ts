import { type HttpRequest, isSuccess } from './http-message.js';

/** The most bytes that are read of an error reply. */
const MAX_ERROR_BODY_BYTES = 16 * 1024;
const PREALLOCATED_BYTES = 16 * 2 ** 20;
const SMALL_BYTES = 4096;

/**
 * Collects a reply's body in a buffer that the caller may keep. Chunks are copied as they arrive,
 * so a reply that is sent a byte at a time takes no extra memory.
 */
export class ReplyBody {
  readonly #maxBytes: number;
  #buffer: Uint8Array = new Uint8Array();
  #length = 0;

  constructor(status: number, { maxReplyBytes }: HttpRequest) {
    this.#maxBytes = isSuccess(status) ? maxReplyBytes : MAX_ERROR_BODY_BYTES;
  }

  /** Appends as much of a chunk as the limit allows. Returns whether all of it fitted. */
  add(chunk: Uint8Array): boolean {
    const kept = chunk.subarray(0, this.#maxBytes - this.#length);
    const length = this.#length + kept.length;
    if (length > this.#buffer.length) this.#grow(length);
    this.#buffer.set(kept, this.#length);
    this.#length = length;
    return kept.length === chunk.length;
  }

  bytes(): Uint8Array {
    return this.#buffer.subarray(0, this.#length);
  }

  /**
   * Most replies are one small chunk, which gets an exact buffer. The rest are reads of a known
   * size.
   */
  #grow(length: number): void {
    const small = this.#length === 0 && length <= SMALL_BYTES;
    const size = small
      ? length
      : Math.min(this.#maxBytes, Math.max(PREALLOCATED_BYTES, 2 * length));
    const grown = small
      ? new Uint8Array(size)
      : new Uint8Array(Buffer.allocUnsafeSlow(size).buffer);
    grown.set(this.bytes());
    this.#buffer = grown;
  }
}
