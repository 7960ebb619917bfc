import type { Clock } from '../base/clock.js';
import type { Pacing } from '../machine/events.js';
import type { PlacementPolicy } from '../placement/layout.js';
import type { Codec } from '../transfer/codec.js';
import type { RateLimiter } from '../transfer/rate-limiter.js';
import type { Grid } from './grid.js';
import type { KeyProvider } from './jobs/key-provider.js';
import type { WriteSizer } from './requests/write-sizer.js';

/** What all the uploads of one process share, apart from the journal. */
export interface Services {
  readonly clock: Clock;
  readonly grid: Grid;
  readonly codec: Codec;
  readonly limiter: RateLimiter;
  readonly sizer: WriteSizer;
  readonly pacing: Pacing;
  /** The caller's own placement policy. */
  readonly policy: PlacementPolicy | undefined;
  /** By the id of their vault. */
  readonly keyProviders: Map<string, KeyProvider>;
  /** The home's secrets. It throws if they are lost. */
  secrets(): { readonly convergence: Uint8Array; readonly secret: Uint8Array };
}
