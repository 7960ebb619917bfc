import { CancelScope, onAbort } from '../../base/cancel-scope.js';
import type { Geometry } from '../../format/geometry.js';
import type { Checkpoints, ShareCursor, ShareEncoder } from '../share-encoder.js';
import { BatchCache } from './batch-cache.js';
import type { Content } from './content.js';
import { Cursor } from './cursor.js';
import type { EncoderDeps } from './encoder-deps.js';
import { codecClosedError, type EncoderResources } from './encoder-resources.js';
import { HashPass } from './hash-pass.js';
import { ReaderWindow } from './reader-window.js';
import { checkOffset } from './share-range.js';

/**
 * Turns content into shares.
 *
 *     source → BatchCache (read, check, encrypt) ┬→ HashPass (code, hash, checkpoint) → trailers
 *                                                └→ Cursors (copy or code their own blocks)
 *
 * The hash pass and the cursors each pull batches from the cache. The `ReaderWindow` keeps them
 * close enough together to use the same batches. The first failure cancels them all.
 */
export class Encoder implements ShareEncoder {
  readonly #deps: EncoderDeps;
  readonly #hashPass: HashPass;

  constructor(
    resources: EncoderResources,
    geometry: Geometry,
    content: Content,
    checkpoints: Checkpoints,
  ) {
    const scope = new CancelScope(resources.scope.signal);
    const memory = resources.reserveMemory(geometry);
    const readers = new ReaderWindow(resources.clock, () => memory.budget());
    const cache = new BatchCache({ geometry, content, memory, readers, scope });
    this.#deps = { resources, memory, geometry, content, readers, cache, scope };
    this.#hashPass = new HashPass(this.#deps, checkpoints);

    onAbort(scope.signal, () => memory.release());
    try {
      content.checkSource();
    } catch (error) {
      scope.cancel(error);
    }
  }

  open(share: number, offset: number): ShareCursor {
    checkOffset(this.#deps.geometry, share, offset);
    return new Cursor(this.#deps, this.#hashPass, share, offset);
  }

  async finish(): Promise<Uint8Array> {
    return (await this.#deps.scope.race(this.#hashPass.finish())).extensionHash;
  }

  close(): Promise<void> {
    this.#deps.scope.cancel(codecClosedError('encoder'));
    return Promise.resolve();
  }
}
