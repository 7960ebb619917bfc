import type { CancelScope } from '../../base/cancel-scope.js';
import type { Geometry } from '../../format/geometry.js';
import type { BatchCache } from './batch-cache.js';
import type { Content } from './content.js';
import type { EncoderMemory, EncoderResources } from './encoder-resources.js';
import type { ReaderWindow } from './reader-window.js';

/** What the cursors and the hash pass of one encoder have in common. */
export interface EncoderDeps {
  readonly resources: EncoderResources;
  readonly memory: EncoderMemory;
  readonly geometry: Geometry;
  readonly content: Content;
  readonly readers: ReaderWindow;
  readonly cache: BatchCache;
  /** Cancelled when the encoder closes or fails. */
  readonly scope: CancelScope;
}
