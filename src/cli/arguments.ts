import { InvalidArgumentError } from 'commander';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { addAbortSignal } from 'node:stream';
import { systemClock } from '../base/clock.js';
import { parseDuration, WaybillError } from '../index.js';
import type { Io } from './io.js';

/** The name of standard input or output, in place of a path. */
export const STANDARD_STREAM = '-';
export const ID_HELP = "the upload's id, or a unique prefix of it";
export const RECORD_HELP = 'the id of a run or an upload, or a unique prefix of it';
export const CAP_HELP = 'what "waybill put" printed, or VAULT:NAME; - reads it from standard input';

const MAX_CAP_BYTES = 64 * 1024;
const ISO_TIME = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?$/;

export function badUsage(message: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', message);
}

export function parseCount(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Give a whole number, 1 or more.');
}

/** A date, a date and a time (local, unless it names a zone), or a duration before now. */
export function parseTime(text: string): number {
  // `date` and restic put a space before the zone.
  const tidied = text
    .trim()
    .replace(/(?<=:\d\d(?:\.\d+)?) ?(?:UTC|Z)$/i, 'Z')
    .replace(/(?<=:\d\d(?:\.\d+)?) (?=[+-])/, '');
  if (ISO_TIME.test(tidied)) {
    // `Date` would read a date without a time as UTC, and would roll 30 February over into March.
    const time = Date.parse(tidied.length === 10 ? `${tidied}T00:00` : tidied.replace(' ', 'T'));
    const day = tidied.slice(0, 10);
    if (!Number.isNaN(time) && new Date(day).toISOString().startsWith(day)) return time;
  }
  try {
    return systemClock.now() - parseDuration(tidied.replace(/ ago$/, ''));
  } catch {
    throw new InvalidArgumentError('Give a time like 2030-01-31 or 2030-01-31T23:00, or 2h ago.');
  }
}

/** Expands a `~` that the shell left alone, as in `--output=~/a`, unless a file has that name. */
export function parsePath(text: string): string {
  if (text === '') throw new InvalidArgumentError('The path is empty.');
  return /^~($|[/\\])/.test(text) && !existsSync('~') ? join(homedir(), text.slice(2)) : text;
}

/** Reads a cap from standard input if it is `-`, which keeps it out of shell history and `ps`. */
export async function readCap(given: string, io: Io): Promise<string> {
  if (given !== STANDARD_STREAM) return given;
  let text = '';
  for await (const piece of addAbortSignal(io.signal, io.stdin()).setEncoding('utf8')) {
    text += String(piece);
    if (text.length > MAX_CAP_BYTES) throw badUsage('Standard input is too long to be a cap.');
  }
  return text;
}

/** Collects the values of a repeatable option. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Formats the examples at the end of a command's help. */
export function examples(...lines: string[]): string {
  const heading = lines.length === 1 ? 'Example:' : 'Examples:';
  return ['', heading, ...lines.map((line) => `  $ ${line}`)].join('\n');
}
