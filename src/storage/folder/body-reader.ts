import { paced } from '../paced.js';
import { wrongLength } from '../request-errors.js';
import type { Write } from '../storage-server.js';
import type { Errand } from './request-tracker.js';

/**
 * Copies a write's body into buffers of the folder's own. A lent chunk must never reach a system
 * call: if the write were abandoned, the call could run after the lender has reused the chunk.
 */
export class BodyReader {
  readonly #slices: AsyncGenerator<Uint8Array>;
  #slice: Uint8Array = new Uint8Array();
  #leftBytes: number;

  constructor(
    private readonly write: Write,
    private readonly errand: Errand,
  ) {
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
      if (this.#slice.length === 0 && !(await this.#pull())) throw wrongLength(this.write.length);
      this.errand.check();
      const piece = this.#slice.subarray(0, wanted - filled);
      buffer.set(piece, filled);
      this.#slice = this.#slice.subarray(piece.length);
      filled += piece.length;
    }
    this.#leftBytes -= wanted;
    if (this.finished && (this.#slice.length > 0 || (await this.#pull())))
      throw wrongLength(this.write.length);
    return wanted;
  }

  /** Lets the body tidy up. A stalled one would never answer, so this does not wait for it. */
  stop(): void {
    this.#slices.return(undefined).catch(() => undefined);
  }

  async #pull(): Promise<boolean> {
    this.errand.check();
    const next = await this.errand.wait(this.#slices.next());
    if (!next.done) this.#slice = next.value;
    return !next.done;
  }
}
