import { dirname } from 'node:path';
import { isScalar, isSeq } from 'yaml';
import { MAX_SEGMENT_BYTES } from '../format/geometry.js';
import type { PlacementRules } from '../placement/layout.js';
import { parseDuration, parseRate, parseSize } from './quantities.js';
import {
  checkIds,
  nameEntries,
  parseEntry,
  type NamedEntry,
  type ParsedEntry,
  type ServerEntry,
} from './server-entry.js';
import { OPTION_READERS } from './server-options.js';
import { checkShares, completeShares, type Shares } from './shares.js';
import { aboveZero, at, invalid, readFlag, wholeNumberFrom, type Readers } from './values.js';
import type { YamlFile } from './yaml-file.js';

/** What a config says besides its servers. What it does not say is absent. */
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
}

export interface Config {
  readonly settings: Settings;
  /** One for each item of `servers`, in order. */
  readonly entries: readonly NamedEntry[];
  readonly warnings: readonly string[];
}

const MAX_SERVERS = 4096;

const count = wholeNumberFrom(1);

const SHARE_READERS: Readers<Shares> = { needed: count, happy: count, total: count };

const PLACEMENT: Readers<PlacementRules> = {
  surviveZoneLoss: wholeNumberFrom(0),
  restoreFromPreferred: readFlag,
  maxSharesPerServer: count,
};

const SERVER: Readers<ServerEntry> = { url: (text) => text, ...OPTION_READERS };

const SINGLE_VALUES = {
  segmentSize: (text: string) => checkSegmentSize(parseSize(text)),
  timeout: aboveZero(parseDuration),
  patience: parseDuration,
  wave: (text: string) => (text.toLowerCase() === 'auto' ? 'auto' : count(text)),
  concurrency: count,
  limit: parseRate,
};
type SingleValues = {
  [Key in keyof typeof SINGLE_VALUES]: ReturnType<(typeof SINGLE_VALUES)[Key]>;
};

const KEYS = ['servers', 'shares', 'placement', ...Object.keys(SINGLE_VALUES)];

export function parseConfig(file: YamlFile): Config {
  const fields = file.fields(file.document.contents, KEYS);
  const { timeout, patience, limit, ...alike } = file.values<SingleValues>(fields, SINGLE_VALUES);
  const shares = file.section(fields.get('shares'), SHARE_READERS);
  const placement = file.section(fields.get('placement'), PLACEMENT);
  return {
    settings: {
      ...alike,
      ...(fields.has('shares') && { shares }),
      ...(fields.has('placement') && { placement }),
      ...(timeout !== undefined && { timeoutMs: timeout }),
      ...(patience !== undefined && { patienceMs: patience }),
      ...(limit !== undefined && { limitBytesPerSecond: limit }),
    },
    entries: parseServers(file, fields.get('servers')),
    warnings: at(file.placeOf(fields.get('shares')), () => checkShares(completeShares(shares))),
  };
}

export function checkSegmentSize(bytes: number): number {
  if (Number.isInteger(bytes) && bytes >= 1 && bytes <= MAX_SEGMENT_BYTES) return bytes;
  throw invalid(
    `A segment cannot have ${bytes} bytes. Give from 1 byte to ${MAX_SEGMENT_BYTES / 2 ** 20}MiB.`,
  );
}

function parseServers(file: YamlFile, list: unknown): NamedEntry[] {
  if (list === undefined) return [];
  if (!isSeq(list)) {
    throw invalid(`${file.placeOf(list)}: "servers" is a list. Start each server with "- url: ".`);
  }
  if (list.items.length > MAX_SERVERS) {
    throw invalid(`${file.placeOf(list)}: a grid can have ${MAX_SERVERS} servers at most.`);
  }
  const entries = nameEntries(list.items.map((item) => parseServer(file, item)));
  at(file.path, () => checkIds(entries));
  return entries;
}

function parseServer(file: YamlFile, item: unknown): ParsedEntry {
  const node = file.resolve(item);
  const { url, ...options } = isScalar(node)
    ? { url: String(node.value) }
    : file.section(node, SERVER);
  return at(file.placeOf(item), () => {
    if (url === undefined)
      throw invalid('This server has no "url". Add one, or remove the server.');
    return parseEntry({ ...options, url }, dirname(file.path));
  });
}
