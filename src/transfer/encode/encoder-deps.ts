import type { Geometry } from '../../format/geometry.js';
import type { BatchCache } from './batch-cache.js';
import type { Content } from './content.js';
import type { ReaderWindow } from './reader-window.js';
import type { Halt } from './halt.js';
import type { EncoderLease, EncoderResources } from './encoder-resources.js';

/** What the cursors and the digest of one encoder have in common. */
export interface EncoderDeps {
  readonly workshop: EncoderResources;
  readonly bench: EncoderLease;
  readonly geometry: Geometry;
  readonly content: Content;
  readonly convoy: ReaderWindow;
  readonly cache: BatchCache;
  /** Stops when the encoder closes or fails. */
  readonly halt: Halt;
}
