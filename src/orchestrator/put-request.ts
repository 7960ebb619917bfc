import type { Json } from '../base/json.js';
import type { ByteSource } from '../transfer/byte-source.js';

/** What to upload, and how to know it again. */
export type PutRequest = PutSource & PutOptions;

/** Exactly one of these. */
export type PutSource =
  | { readonly path: string }
  /** Leave them alone until `put` resolves. They are copied by then. */
  | { readonly bytes: Uint8Array }
  /** A Node or web stream. It is read to its end, into a private spool, before `put` resolves. */
  | { readonly stream: AsyncIterable<Uint8Array | string> }
  /** A source of your own: the name that it is registered under, and what its opener is given. */
  | { readonly source: { readonly name: string; readonly ref?: Json } };

/** What may accompany any source. */
export interface PutOptions {
  /** A later `put` with this key gives the same upload, whatever became of it. */
  readonly idempotencyKey?: string;
  /** Comes back with the status and the result. It is kept out of events. */
  readonly metadata?: Json;
  /** The upload's name in listings and events. A path's default is the path. */
  readonly label?: string;
  /** Read and check every share that is already on the servers, and replace those that are bad. */
  readonly verify?: boolean;
  /**
   * If too few servers are left, wait for `patienceMs` and then pause, even with nothing sent yet.
   * Set it for a part of a larger job. Uploads that are queued together get this by themselves.
   */
  readonly patient?: boolean;
  /** The largest segment of this upload. Smaller segments make a small range cheaper to read. */
  readonly segmentSize?: number;
  readonly signal?: AbortSignal;
  /** What the signal does once the upload is durable. The default, `pause`, loses nothing. */
  readonly onAbort?: 'pause' | 'cancel';
}

/** Opens a source of your own. It is called again by each process that resumes the upload. */
export type SourceOpener = (ref: Json) => ByteSource | Promise<ByteSource>;
