import { realpath } from 'node:fs/promises';
import * as z from 'zod/mini';
import { forAudience } from '../base/audience.js';
import { formatList, pluralize } from '../base/format-text.js';
import {
  FUNCTION,
  invalidArgument,
  optionsOf,
  TEXT,
  validate,
  wholeNumber,
} from '../base/validate.js';
import { WaybillError } from '../errors.js';
import { readConfig } from './config-file.js';
import { hasMarker, probeEntry } from './folder-places.js';
import { resolveHome } from './home-paths.js';
import { initHome, resolveParameters, type InitResult } from './init-home.js';
import { identityOf } from './open-storage.js';
import { parseEntry, type ParsedEntry } from './server-entry.js';
import type { Shares } from './shares.js';
import { tryPlace, type Trial } from './try-places.js';
import { invalidConfig } from './values.js';

/** The options of `initGrid`. */
export interface InitGridOptions {
  /** By default `WAYBILL_HOME`, or the platform's directory for application data. */
  readonly home?: string;
  /** Each is a folder, or the URL of any kind of server. */
  readonly places: readonly string[];
  /** How many of them may be lost for good. */
  readonly survive: number;
  /** The largest segment, in bytes. */
  readonly segmentSize?: number;
  /**
   * Is asked whether to make a folder that does not exist. Without it, such a folder is refused,
   * because it is usually on a disk that is not mounted.
   */
  readonly confirmNewFolder?: (location: string) => boolean | Promise<boolean>;
}

/** A grid, what it survives and what that costs. */
export interface InitGridResult extends InitResult {
  /** How many places may be lost for good. */
  readonly survives: number;
  /** How many may be away while backups go on. */
  readonly mayBeAway: number;
  /** The bytes that all places together take for each byte of data. */
  readonly expansion: number;
}

const OPTIONS = optionsOf({
  home: TEXT,
  places: z.array(TEXT, 'a list of strings'),
  survive: wholeNumber(0),
  segmentSize: wholeNumber(1),
  confirmNewFolder: FUNCTION,
});

/**
 * Makes a home with one share on each place, and chooses the share counts. It tries every place first,
 * and makes nothing unless all can be used. The same call again changes nothing.
 *
 * @example
 * ```ts
 * await initGrid({ survive: 1, places: ['/mnt/usb', 'sftp://nas/srv/waybill', 's3://bucket?profile=backup'] });
 * ```
 */
export async function initGrid(options: InitGridOptions): Promise<InitGridResult> {
  validate('the options', options, OPTIONS);
  validate('"places"', options.places, z.array(TEXT, 'a list of strings'));
  validate('"survive"', options.survive, wholeNumber(0));
  const { places, survive, segmentSize } = options;
  const home = resolveHome(options.home);
  const entries = places.map((place) => parseEntry(place, '.'));
  const shares = sharesFor(survive, entries.length);
  const config = await readConfig(home);
  resolveParameters(home, { ...shares, segmentSize }, config);

  const trials = await Promise.all(entries.map(tryPlace));
  requireUsable(trials);
  await requireDistinct(entries);
  // A listed folder that is missing is a disk that is away, and is never marked anew.
  const isNew = ({ entry }: Trial): boolean =>
    !config?.entries.some(({ address }) => address === entry.address);
  await confirmMissing(trials.filter(isNew), options.confirmNewFolder);

  const result = await initHome({ home, folders: places, segmentSize, ...shares });
  const warnings = [...trials.flatMap(({ warning }) => warning ?? []), ...result.warnings];
  const { needed, happy, total } = shares;
  return {
    ...result,
    warnings,
    survives: survive,
    mayBeAway: total - happy,
    expansion: total / needed,
  };
}

/** A vault's head needs a majority, so `happy` is never less. */
function sharesFor(survive: number, places: number): Shares {
  if (survive >= places) {
    throw invalidArgument(
      `To survive the loss of ${pluralize(survive, 'place')}, a grid needs ${survive + 1} or more, and ` +
        `${places} ${places === 1 ? 'was' : 'were'} given. Give more places.`,
    );
  }
  const needed = places - survive;
  return { needed, happy: Math.max(needed, Math.floor(places / 2) + 1), total: places };
}

function requireUsable(trials: readonly Trial[]): void {
  const lines = trials.flatMap(({ entry, failure }) =>
    failure === undefined ? [] : [`${entry.location}: ${failure.replace(/\s+/g, ' ')}`],
  );
  if (lines.length === 0) return;
  const problem = `${pluralize(lines.length, 'place')} cannot be used, so nothing was made. Mend that, and try again.`;
  throw new WaybillError('SERVER_FAILED', [problem, ...lines].join('\n  '));
}

async function requireDistinct(entries: readonly ParsedEntry[]): Promise<void> {
  const seen = new Map<string, ParsedEntry>();
  for (const entry of entries) {
    for (const key of await keysOf(entry)) {
      const first = seen.get(key);
      if (first && first !== entry) {
        throw invalidConfig(
          `${first.location} and ${entry.location} are one place. Give each once.`,
        );
      }
      seen.set(key, entry);
    }
  }
}

/** Two spellings of one folder have the same real path or the same marker. */
async function keysOf(entry: ParsedEntry): Promise<string[]> {
  const { kind, address } = entry;
  if (!hasMarker(entry)) return [await identityOf(entry)];
  const path = kind === 'folder' ? await realpath(address).catch(() => address) : address;
  const { identity } = await probeEntry(entry);
  return identity === undefined ? [path] : [path, identity];
}

async function confirmMissing(
  trials: readonly Trial[],
  confirm: InitGridOptions['confirmNewFolder'],
): Promise<void> {
  const refused: string[] = [];
  for (const { entry, isMissing } of trials) {
    if (!isMissing) continue;
    // After one refusal nothing is made, so there is nothing more to ask.
    if (refused.length > 0 || !(await confirm?.(entry.location))) refused.push(entry.location);
  }
  if (refused.length === 0) return;
  const again = forAudience({ command: 'run the same command again', program: 'call this again' });
  throw new WaybillError(
    'NOT_FOUND',
    `There is no folder at ${formatList(refused)}, so nothing was made. If its disk is not mounted, ` +
      `mount it. If it is to be new, make the folder. Then ${again}.`,
  );
}
