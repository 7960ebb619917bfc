import type { Geometry } from '../../format/geometry.js';
import type { Checkpoints, ShareCursor, ShareEncoder } from '../share-encoder.js';
import { BatchCache } from './batch-cache.js';
import type { Content } from './content.js';
import { ReaderWindow } from './reader-window.js';
import { Cursor } from './cursor.js';
import { HashPass } from './hash-pass.js';
import type { EncoderDeps } from './encoder-deps.js';
import { Halt } from './halt.js';
import { checkPlace } from './share-range.js';
import type { EncoderResources } from './encoder-resources.js';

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
  readonly #parts: EncoderDeps;
  readonly #digest: HashPass;

  constructor(
    workshop: EncoderResources,
    geometry: Geometry,
    content: Content,
    checkpoints: Checkpoints,
  ) {
    const halt = new Halt(workshop.halt);
    const bench = workshop.benchFor(geometry);
    const convoy = new ReaderWindow(workshop.clock, () => bench.ration());
    const cache = new BatchCache({ geometry, content, bench, convoy, halt });
    this.#parts = { workshop, bench, geometry, content, convoy, cache, halt };
    this.#digest = new HashPass(this.#parts, checkpoints);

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
