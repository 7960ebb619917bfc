import * as z from 'zod/mini';
import type { OwnRunOptions } from '../audit/run-tracker.js';
import {
  AMOUNT,
  expecting,
  FLAG,
  FUNCTION,
  invalidArgument,
  JSON_VALUE,
  optionsOf,
  SIGNAL,
  TEXT,
  validate,
  wholeNumber,
} from '../base/validate.js';
import { checkSegmentSize } from '../config/parse-config.js';
import type { ServerEntry } from '../config/server-entry.js';
import type { PutRequest, PutSource, SourceOpener } from '../orchestrator/put-request.js';
import type { PlacementPolicy, PlacementRules } from '../placement/layout.js';
import type { GridServer } from '../storage/grid-server.js';
import { holdErrors } from '../transfer/read-stream.js';

/**
 * How to open Waybill. An option outranks the home's `config.yaml`. Given `journal` or `servers`
 * and no `home`, no home is read.
 */
export interface WaybillOptions {
  /** By default `WAYBILL_HOME`, else the platform's usual place. */
  readonly home?: string;
  /** The journal's file. Without a home, streams are spooled in a folder beside it. */
  readonly journal?: string;
  /** URLs, entries as in the config, or back ends of your own, which you close yourself. */
  readonly servers?: readonly (string | ServerEntry | GridServer)[];
  /** Bytes, or base32 as in the home's files. Uploads need both; `get` needs neither. */
  readonly secrets?: {
    /** Files with the same content and convergence secret have the same cap. */
    readonly convergence: Uint8Array | string;
    /** Upload and lease secrets are derived from it. */
    readonly secret: Uint8Array | string;
  };

  /** By default 3, 7 and 10. */
  readonly shares?: { readonly needed?: number; readonly happy?: number; readonly total?: number };
  /** The largest segment, by default 1 MiB. */
  readonly segmentSize?: number;
  readonly placement?: PlacementRules;
  /** Plans in place of the built-in engine. Its plans are validated. */
  readonly policy?: PlacementPolicy;

  /** How long a request may go without progress, by default 15 s. */
  readonly timeoutMs?: number;
  /** How long an upload with progress waits for its servers before it pauses, by default 60 s. */
  readonly patienceMs?: number;
  /** How many shares of a file are sent at a time. By default chosen from the measured rate. */
  readonly wave?: number | 'auto';
  /** How many uploads run at a time. By default 16, and up to 64 of small files on a fast link. */
  readonly concurrency?: number;
  /** Maximum number of unfinished uploads, by default 200,000. `put` waits beyond it. */
  readonly maxQueued?: number;
  /** Share bytes a second, over all uploads. */
  readonly limit?: number | null;

  /** What to call the run that this Waybill is. By default its kind is `program`. */
  readonly run?: OwnRunOptions;

  /** Sources of your own, by name. */
  readonly sources?: Readonly<Record<string, SourceOpener>>;
}

const RATE = 'at least 1 byte a second, or null';
export const LIMIT = z.nullable(z.number(RATE).check(z.gte(1, RATE)));
const WEIGHT = z.optional(z.number('a number above 0').check(z.gt(0, 'a number above 0')));
const COUNT = wholeNumber(1);
const SECRET = z.union([z.instanceof(Uint8Array), z.string()], 'bytes, or base32');

export const RUN_FIELDS = { kind: TEXT, label: z.string('a string'), hidden: FLAG };

const OPTIONS = optionsOf({
  home: TEXT,
  journal: TEXT,
  servers: expecting(
    'a list of URLs, entries, or servers with an "id" and a back end as "storage"',
    (value) => Array.isArray(value) && value.every(isServer),
  ),
  secrets: optionsOf({ convergence: SECRET, secret: SECRET }),
  shares: optionsOf({ needed: COUNT, happy: COUNT, total: COUNT }),
  segmentSize: COUNT,
  placement: optionsOf({
    surviveZoneLoss: wholeNumber(0),
    restoreFromPreferred: FLAG,
    maxSharesPerServer: COUNT,
  }),
  policy: z.object(
    { name: z.string('a string'), version: z.string('a string'), plan: FUNCTION },
    'an object with "name", "version" and "plan"',
  ),
  timeoutMs: COUNT,
  patienceMs: wholeNumber(0),
  wave: z.union([z.literal('auto'), COUNT], '"auto" or a count'),
  concurrency: COUNT,
  maxQueued: COUNT,
  limit: LIMIT,
  run: optionsOf({ ...RUN_FIELDS, exclusive: FLAG }),
  sources: expecting('functions by name', (value) =>
    Object.values<unknown>({ ...(value ?? {}) }).every((open) => typeof open === 'function'),
  ),
});

const SOURCES = {
  path: TEXT,
  bytes: z.instanceof(Uint8Array, { error: 'a Uint8Array' }),
  stream: expecting('a stream', (value) => Symbol.asyncIterator in Object(value)),
  source: optionsOf({ name: TEXT, ref: JSON_VALUE }),
};

const SOURCE = optionsOf(SOURCES);
const REQUEST = optionsOf({
  ...SOURCES,
  idempotencyKey: TEXT,
  metadata: JSON_VALUE,
  label: TEXT,
  verify: FLAG,
  patient: FLAG,
  segmentSize: COUNT,
  signal: SIGNAL,
  onAbort: z.enum(['pause', 'cancel'], '"pause" or "cancel"'),
});

export function checkOptions(options: WaybillOptions): void {
  validate('the options', options, OPTIONS);
  for (const server of options.servers ?? []) {
    if (typeof server === 'object' && 'storage' in server) {
      validate('The "weight" of a server', server.weight, WEIGHT);
      validate('The "scrubEveryMs" of a server', server.scrubEveryMs, z.optional(AMOUNT));
    }
  }
}

export function checkRequest(request: PutRequest): void {
  validate('the request of put', request, REQUEST);
  if (request.segmentSize !== undefined) checkSegmentSize(request.segmentSize);
  checkOneSource(request);
}

/** Checks a source that comes without options. */
export function checkSource(source: PutSource): void {
  validate('the source', source, SOURCE);
  checkOneSource(source);
}

function checkOneSource(request: PutSource): void {
  const given = Object.entries<unknown>({ ...request }).filter(([key]) => key in SOURCES);
  if (given.length !== 1 || given[0]?.[1] === undefined) {
    throw invalidArgument(`put takes exactly one of ${Object.keys(SOURCES).join(', ')}.`);
  }
  if ('source' in request) validate('The "name" of a source', request.source.name, TEXT);
  if ('stream' in request) holdErrors(request.stream);
}

function isServer(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'string';
  return !('storage' in value) || 'traits' in Object(value.storage);
}
