import type { Clock } from '../base/clock.js';
import type { Pacing } from '../machine/events.js';
import type { PlacementPolicy } from '../placement/layout.js';
import type { GridServer } from '../storage/grid-server.js';
import type { StorageServer } from '../storage/storage-server.js';
import type { Codec } from '../transfer/codec.js';
import type { RateLimiter } from '../transfer/rate-limiter.js';
import type { Grid } from './grid.js';
import type { KeyProvider } from './jobs/key-provider.js';
import type { WriteSizer } from './requests/write-sizer.js';
import type { UploadOutcome } from './upload-status.js';

export type StorageOf = (server: GridServer) => StorageServer;

/** Records each upload, and its requests, as a part of the run that asked for it. */
export interface UploadAudit {
  uploadQueued(id: string): void;
  /** Gives the work the back ends for requests that the upload's own events record. */
  duringUpload<T>(id: string, work: (storageOf: StorageOf) => Promise<T>): Promise<T>;
  uploadEnded(id: string, ending: UploadOutcome | Error): void;
}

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
  readonly audit: UploadAudit;
  /** The back end that gets a request which an upload's loop sends. */
  readonly storageOf: StorageOf;
  /** The home's secrets. It throws if they are lost. */
  secrets(): { readonly convergence: Uint8Array; readonly secret: Uint8Array };
}
