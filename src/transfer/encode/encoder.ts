import type { Geometry } from '../../format/geometry.js';
import type { Checkpoints, ShareCursor, ShareEncoder } from '../share-encoder.js';
import { BatchCache } from './batch-cache.js';
import type { Content } from './content.js';
import { Convoy } from './convoy.js';
import { Cursor } from './cursor.js';
import { Digest } from './digest.js';
import type { EncoderParts } from './encoder-parts.js';
import { Halt } from './halt.js';
import { checkPlace } from './share-range.js';
import type { Workshop } from './workshop.js';

/**
 * Turns content into shares.
 *
 *     source → BatchCache (read, check, encrypt) ┬→ Digest (code, hash, checkpoint) → trailers
 *                                                └→ Cursors (copy or code their own blocks)
 *
 * Nothing is pushed. The digest and the cursors each pull batches from the cache, the `Convoy`
 * keeps them close enough to pull the same ones, and the first failure stops them all.
 */
export class Encoder implements ShareEncoder {
  readonly #parts: EncoderParts;
  readonly #digest: Digest;

  constructor(workshop: Workshop, geometry: Geometry, content: Content, checkpoints: Checkpoints) {
    const halt = new Halt(workshop.halt);
    const bench = workshop.benchFor(geometry);
    const convoy = new Convoy(workshop.clock, () => bench.ration());
    const cache = new BatchCache({ geometry, content, bench, convoy, halt });
    this.#parts = { workshop, bench, geometry, content, convoy, cache, halt };
    this.#digest = new Digest(this.#parts, checkpoints);

    halt.onStop(() => bench.leave());
    try {
      content.checkSource();
    } catch (error) {
      halt.fail(error);
    }
  }

  open(share: number, offset: number): ShareCursor {
    checkPlace(this.#parts.geometry, share, offset);
    return new Cursor(this.#parts, this.#digest, share, offset);
  }

  async finish(): Promise<Uint8Array> {
    return (await this.#parts.halt.guard(this.#digest.finish())).extensionHash;
  }

  close(): Promise<void> {
    this.#parts.halt.close('encoder');
    return Promise.resolve();
  }
}
