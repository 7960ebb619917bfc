import type { Clock } from '../base/clock.js';
import type { Geometry } from '../format/geometry.js';
import {
  ciphertextContent,
  plaintextContent,
  type CiphertextContent,
  type PlaintextContent,
} from './encode/content.js';
import { deriveKey, type DerivedKey, type KeyRequest } from './encode/derive-key.js';
import { EncoderResources } from './encode/encoder-resources.js';
import { Encoder } from './encode/encoder.js';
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
 * Makes keys and shares. All work on one codec shares its threads and its memory budget, so a
 * process needs only one. Threads and memory are created when a file is large enough to need them.
 */
export class Codec {
  readonly #resources: EncoderResources;

  constructor({ clock, threads }: CodecOptions) {
    this.#resources = new EncoderResources(clock, threads);
  }

  /** Derives the convergent key of a source that is not empty. An abort fails with `ABORTED`. */
  deriveKey(request: KeyRequest): Promise<DerivedKey> {
    return deriveKey(this.#resources, request);
  }

  /**
   * The shares of an upload. No byte comes from a segment that differs from its fingerprint: all
   * reads and `finish` fail with `SOURCE_CHANGED` instead.
   */
  encodePlaintext(request: PlaintextContent & Checkpointed): ShareEncoder {
    const content = plaintextContent(this.#resources.pool, request);
    return new Encoder(this.#resources, request.geometry, content, request.checkpoints);
  }

  /**
   * The shares of a repair. No share gets its trailer unless the shares match the cap: reads and
   * `finish` fail with `CORRUPT_SHARE` instead.
   */
  encodeCiphertext(request: CiphertextContent & Checkpointed): ShareEncoder {
    const content = ciphertextContent(request);
    return new Encoder(this.#resources, request.geometry, content, request.checkpoints);
  }

  /** Ends the threads, and fails all work in progress with `CLOSED`. */
  close(): Promise<void> {
    return this.#resources.close();
  }
}
