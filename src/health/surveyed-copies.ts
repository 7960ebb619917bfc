import type { Placement } from '../placement/layout.js';
import type { ShareVerdict } from '../transfer/download/verify-share.js';
import type { ServerFailure } from './results.js';

/** A share on a server. It is `listed` unless all of it has been read, or it was found bad. */
export type Copy = Placement & { readonly length?: number } & (
    ShareVerdict | { readonly state: 'listed' }
  );

/** What the servers said of one file. */
export interface Survey {
  readonly copies: readonly Copy[];
  readonly unreachable: readonly ServerFailure[];
}
