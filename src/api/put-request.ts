import type { Json } from '../base/json.js';
import type { ByteSource } from '../transfer/byte-source.js';
import {
  checkArgument,
  checkFields,
  fields,
  invalid,
  JSON_VALUE,
  rule,
  SIGNAL,
  TEXT,
} from './field-rules.js';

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
  readonly signal?: AbortSignal;
  /** What the signal does once the upload is durable. The default, `pause`, loses nothing. */
  readonly onAbort?: 'pause' | 'cancel';
}

/** Opens a source of your own. It is called again by each process that resumes the upload. */
export type SourceOpener = (ref: Json) => ByteSource | Promise<ByteSource>;

const SOURCES = {
  path: TEXT,
  bytes: rule('a Uint8Array', (value) => value instanceof Uint8Array),
  stream: rule('a stream', (value) => Symbol.asyncIterator in Object(value)),
  source: fields({ name: TEXT, ref: JSON_VALUE }),
};

const REQUEST = fields({
  ...SOURCES,
  idempotencyKey: TEXT,
  metadata: JSON_VALUE,
  label: TEXT,
  signal: SIGNAL,
  onAbort: rule('"pause" or "cancel"', (value) => value === 'pause' || value === 'cancel'),
});

export function checkRequest(request: PutRequest): void {
  checkFields('the request of put', request, REQUEST);
  const given = Object.entries<unknown>({ ...request }).filter(([key]) => key in SOURCES);
  if (given.length !== 1 || given[0]?.[1] === undefined) {
    throw invalid(`put takes exactly one of ${Object.keys(SOURCES).join(', ')}.`);
  }
  if ('source' in request) checkArgument('The "name" of a source', request.source.name, TEXT);
}
