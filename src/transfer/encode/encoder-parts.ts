import type { Geometry } from '../../format/geometry.js';
import type { BatchCache } from './batch-cache.js';
import type { Content } from './content.js';
import type { Convoy } from './convoy.js';
import type { Halt } from './halt.js';
import type { Bench, Workshop } from './workshop.js';

/** What the cursors and the digest of one encoder have in common. */
export interface EncoderParts {
  readonly workshop: Workshop;
  readonly bench: Bench;
  readonly geometry: Geometry;
  readonly content: Content;
  readonly convoy: Convoy;
  readonly cache: BatchCache;
  /** Stops when the encoder closes or fails. */
  readonly halt: Halt;
}
