import { unlessAborted } from '../../base/cancel-scope.js';
import { ignoreError } from '../../base/ignore-error.js';
import { paced } from '../paced.js';
import { wrongLength } from '../request-errors.js';
import type { Write } from '../storage-server.js';

/**
 * Copies a write's body into buffers of the folder's own. A lent chunk must never reach a system
 * call: if the write were abandoned, the call could run after the lender has reused the chunk.
 */
export class BodyReader {
  readonly #write: Write;
  readonly #signal: AbortSignal;
  readonly #slices: AsyncGenerator<Uint8Array>;
  #slice: Uint8Array = new Uint8Array();
  #leftBytes: number;

  constructor(write: Write, signal: AbortSignal) {
    this.#write = write;
    this.#signal = signal;
    this.#slices = paced(write.body, write);
    this.#leftBytes = write.length;
  }

  get finished(): boolean {
    return this.#leftBytes === 0;
  }

  /** Fills a buffer, or as much of it as the body has left. Returns how many bytes that took. */
  async fill(buffer: Uint8Array): Promise<number> {
    const wanted = Math.min(buffer.length, this.#leftBytes);
    for (let filled = 0; filled < wanted;) {
      if (this.#slice.length === 0 && !(await this.#pull())) throw wrongLength(this.#write.length);
      this.#signal.throwIfAborted();
      const piece = this.#slice.subarray(0, wanted - filled);
      buffer.set(piece, filled);
      this.#slice = this.#slice.subarray(piece.length);
      filled += piece.length;
    }
    this.#leftBytes -= wanted;
    if (this.finished && (this.#slice.length > 0 || (await this.#pull()))) {
      throw wrongLength(this.#write.length);
    }
    return wanted;
  }

  /** Ends the body's iteration. It does not wait, because a stalled body never answers. */
  stop(): void {
    this.#slices.return(undefined).catch(ignoreError);
  }

  async #pull(): Promise<boolean> {
    this.#signal.throwIfAborted();
    const next = await unlessAborted(this.#slices.next(), this.#signal);
    if (!next.done) this.#slice = next.value;
    return !next.done;
  }
}
