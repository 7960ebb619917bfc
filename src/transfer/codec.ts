import type { Clock } from '../base/clock.js';
import type { Geometry } from '../format/geometry.js';
import {
  type CiphertextContent,
  ciphertextContent,
  type Content,
  type PlaintextContent,
  plaintextContent,
} from './encode/content.js';
import { type DerivedKey, deriveKey, type KeyRequest } from './encode/derive-key.js';
import { Encoder } from './encode/encoder.js';
import { fitsInMemory, InMemoryEncoder } from './encode/in-memory-encoder.js';
import { EncoderResources } from './encode/encoder-resources.js';
import type { Checkpoints, ShareEncoder } from './share-encoder.js';

export interface CodecOptions {
  readonly clock: Clock;
  /** False keeps all work on this thread, with no timer or I/O but the clock's and the source's. */
  readonly threads?: boolean | undefined;
}

interface Checkpointed {
  readonly geometry: Geometry;
  readonly checkpoints: Checkpoints;
}

/**
 * Makes keys and shares. All that runs on one codec shares its threads and one budget of memory,
 * so a process needs only one. It starts neither until a file is large enough to need them.
 */
export class Codec {
  readonly #workshop: EncoderResources;

  constructor({ clock, threads }: CodecOptions) {
    this.#workshop = new EncoderResources(clock, threads);
  }

  /** Reads a source, which is not empty, for its convergent key. Fails with `ABORTED` on request. */
  deriveKey(request: KeyRequest): Promise<DerivedKey> {
    return deriveKey(this.#workshop, request);
  }

  /**
   * The shares of an upload. No byte comes from a segment that differs from its fingerprint: all
   * reads and `finish` fail with `SOURCE_CHANGED` instead.
   */
  encodePlaintext(request: PlaintextContent & Checkpointed): ShareEncoder {
    const content = plaintextContent(this.#workshop.pool, request);
    return this.#encoder(content, request);
  }

  /**
   * The shares of a repair. No share gets its trailer unless the shares match the cap: reads and
   * `finish` fail with `CORRUPT_SHARE` instead.
   */
  encodeCiphertext(request: CiphertextContent & Checkpointed): ShareEncoder {
    const content = ciphertextContent(request);
    return this.#encoder(content, request);
  }

  /** Ends the threads, and fails all work in progress with `CLOSED`. */
  close(): Promise<void> {
    return this.#workshop.close();
  }

  #encoder(content: Content, { geometry, checkpoints }: Checkpointed): ShareEncoder {
    return fitsInMemory(geometry)
      ? new InMemoryEncoder(this.#workshop, geometry, content)
      : new Encoder(this.#workshop, geometry, content, checkpoints);
  }
}
