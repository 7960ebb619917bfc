import { dirname } from 'node:path';
import { isScalar, isSeq } from 'yaml';
import * as z from 'zod/mini';
import { MAX_SEGMENT_BYTES } from '../format/geometry.js';
import type { PlacementRules } from '../placement/layout.js';
import { parseDuration, parsePeriod, parseRate, parseSize } from './quantities.js';
import {
  checkIds,
  nameEntries,
  parseEntry,
  type NamedEntry,
  type ParsedEntry,
  type ServerEntry,
} from './server-entry.js';
import { OPTION_SCHEMAS } from './server-options.js';
import { checkShares, completeShares, type Shares } from './shares.js';
import {
  parsedWith,
  parseText,
  withLocation,
  invalidConfig,
  FLAG_TEXT,
  wholeNumberText,
  type TextSchemas,
} from './values.js';
import type { YamlFile } from './yaml-file.js';

/** The settings in a config, apart from its servers. Defaults are not filled in. */
export interface Settings {
  readonly shares?: Partial<Shares>;
  /** The largest segment, in bytes. */
  readonly segmentSize?: number;
  readonly placement?: PlacementRules;
  readonly timeoutMs?: number;
  readonly patienceMs?: number;
  readonly wave?: number | 'auto';
  readonly concurrency?: number;
  readonly limitBytesPerSecond?: number;
  /** How long a vault keeps what has lost its name. */
  readonly graceMs?: number;
  readonly maintenance?: Readonly<Partial<Record<`${keyof typeof PERIOD_SCHEMAS}Ms`, number>>>;
}

export interface Config {
  readonly settings: Settings;
  /** One for each item of `servers`, in order. */
  readonly entries: readonly NamedEntry[];
  readonly warnings: readonly string[];
}

const MAX_SERVERS = 4096;

const COUNT = wholeNumberText(1);

const SHARE_SCHEMAS: TextSchemas<Shares> = { needed: COUNT, happy: COUNT, total: COUNT };

const PLACEMENT_SCHEMAS: TextSchemas<PlacementRules> = {
  surviveZoneLoss: wholeNumberText(0),
  restoreFromPreferred: FLAG_TEXT,
  maxSharesPerServer: COUNT,
};

const SERVER_SCHEMAS: TextSchemas<ServerEntry> = { url: z.string(), ...OPTION_SCHEMAS };

const SCALAR_SCHEMAS = {
  segmentSize: parsedWith((text) => checkSegmentSize(parseSize(text))),
  timeout: parsedWith(parseDuration).check(z.gt(0, 'It must be above zero.')),
  patience: parsedWith(parseDuration),
  wave: parsedWith((text) => (text.toLowerCase() === 'auto' ? 'auto' : parseText(COUNT, text))),
  concurrency: COUNT,
  limit: parsedWith(parseRate),
  grace: parsedWith(parseDuration),
};

const PERIOD = parsedWith(parsePeriod);

const PERIOD_SCHEMAS = {
  rebuildAfter: PERIOD,
  scrubEvery: PERIOD,
  unknownAfter: PERIOD,
  pruneAfter: PERIOD,
  pruneFailuresAfter: PERIOD,
};

type Periods = Record<keyof typeof PERIOD_SCHEMAS, number>;
type Scalars = { [Key in keyof typeof SCALAR_SCHEMAS]: z.output<(typeof SCALAR_SCHEMAS)[Key]> };

const KEYS = [
  'servers',
  'shares',
  'placement',
  ...Object.keys(SCALAR_SCHEMAS),
  ...Object.keys(PERIOD_SCHEMAS),
];

export function parseConfig(file: YamlFile): Config {
  const fields = file.fields(file.document.contents, KEYS);
  const { timeout, patience, limit, grace, ...unchanged } = file.values<Scalars>(
    fields,
    SCALAR_SCHEMAS,
  );
  const periods = Object.entries(file.values<Periods>(fields, PERIOD_SCHEMAS));
  const maintenance = Object.fromEntries(periods.map(([key, ms]) => [`${key}Ms`, ms]));
  const shares = file.section(fields.get('shares'), SHARE_SCHEMAS);
  const placement = file.section(fields.get('placement'), PLACEMENT_SCHEMAS);
  return {
    settings: {
      ...unchanged,
      ...(fields.has('shares') && { shares }),
      ...(fields.has('placement') && { placement }),
      ...(timeout !== undefined && { timeoutMs: timeout }),
      ...(patience !== undefined && { patienceMs: patience }),
      ...(limit !== undefined && { limitBytesPerSecond: limit }),
      ...(grace !== undefined && { graceMs: grace }),
      ...(periods.length > 0 && { maintenance }),
    },
    entries: parseServers(file, fields.get('servers')),
    warnings: withLocation(file.locationOf(fields.get('shares')), () =>
      checkShares(completeShares(shares)),
    ),
  };
}

export function checkSegmentSize(bytes: number): number {
  if (Number.isInteger(bytes) && bytes >= 1 && bytes <= MAX_SEGMENT_BYTES) return bytes;
  throw invalidConfig(
    `A segment cannot have ${bytes} bytes. Give from 1 byte to ${MAX_SEGMENT_BYTES / 2 ** 20}MiB.`,
  );
}

function parseServers(file: YamlFile, list: unknown): NamedEntry[] {
  if (list === undefined) return [];
  if (!isSeq(list)) {
    throw invalidConfig(
      `${file.locationOf(list)}: "servers" is a list. Start each server with "- url: ".`,
    );
  }
  if (list.items.length > MAX_SERVERS) {
    throw invalidConfig(
      `${file.locationOf(list)}: a grid can have ${MAX_SERVERS} servers at most.`,
    );
  }
  const entries = nameEntries(list.items.map((item) => parseServer(file, item)));
  withLocation(file.path, () => checkIds(entries));
  return entries;
}

function parseServer(file: YamlFile, item: unknown): ParsedEntry {
  const node = file.resolve(item);
  const { url, ...options } = isScalar(node)
    ? { url: String(node.value) }
    : file.section(node, SERVER_SCHEMAS);
  return withLocation(file.locationOf(item), () => {
    if (url === undefined) {
      throw invalidConfig('This server has no "url". Add one, or remove the server.');
    }
    return parseEntry({ ...options, url }, dirname(file.path));
  });
}
