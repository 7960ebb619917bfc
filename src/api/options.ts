import type { ServerEntry } from '../config/server-entry.js';
import type { PlacementPolicy, PlacementRules } from '../placement/layout.js';
import type { GridServer } from '../storage/grid-server.js';
import { checkFields, fields, rule, TEXT, wholeFrom } from './field-rules.js';
import type { SourceOpener } from './put-request.js';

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
  /** `put` waits while so many of its uploads are unfinished, by default 200,000. */
  readonly maxQueued?: number;
  /** Share bytes a second, over all uploads. */
  readonly limit?: number | null;

  /** Sources of your own, by name. */
  readonly sources?: Readonly<Record<string, SourceOpener>>;
}

export const LIMIT = rule(
  'at least 1 byte a second, or null',
  (value) => value === null || (Number.isFinite(value) && Number(value) >= 1),
);
const COUNT = wholeFrom(1);
const SECRET = rule(
  'bytes, or base32',
  (value) => value instanceof Uint8Array || typeof value === 'string',
);

const OPTIONS = fields({
  home: TEXT,
  journal: TEXT,
  servers: rule(
    'a list of URLs, entries, or servers with an "id" and a back end as "storage"',
    (value) => Array.isArray(value) && value.every(isServer),
  ),
  secrets: fields({ convergence: SECRET, secret: SECRET }),
  shares: fields({ needed: COUNT, happy: COUNT, total: COUNT }),
  segmentSize: COUNT,
  placement: fields({
    surviveZoneLoss: wholeFrom(0),
    restoreFromPreferred: rule('true or false', (value) => typeof value === 'boolean'),
    maxSharesPerServer: COUNT,
  }),
  policy: rule('{ name, version, plan }, the first two being strings', isPolicy),
  timeoutMs: COUNT,
  patienceMs: wholeFrom(0),
  wave: rule('"auto" or a count', (v) => v === 'auto' || (Number.isInteger(v) && Number(v) > 0)),
  concurrency: COUNT,
  maxQueued: COUNT,
  limit: LIMIT,
  sources: rule('functions by name', (value) =>
    Object.values<unknown>({ ...(value ?? {}) }).every((open) => typeof open === 'function'),
  ),
});

export function checkOptions(options: WaybillOptions): void {
  checkFields('the options', options, OPTIONS);
}

function isPolicy(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const typeOf = (key: string): string => typeof Reflect.get(value, key);
  return ['name', 'version', 'plan'].map(typeOf).join() === 'string,string,function';
}

function isServer(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'string';
  return !('storage' in value) || 'traits' in Object(value.storage);
}
