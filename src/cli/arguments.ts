import { InvalidArgumentError, type Command } from 'commander';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { parseDuration, parseRate, WaybillError, type WaybillOptions } from '../index.js';

/** The name of standard input or output, in place of a path. */
export const STANDARD_STREAM = '-';
export const ID_HELP = "the upload's id, or a unique prefix of it";

const ISO_TIME = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?$/;

export function badUsage(message: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', message);
}

export function parseCount(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Give a whole number, 1 or more.');
}

/** A date, a date and a time (local, unless it names a zone), or a duration before now. */
export function parseTime(text: string): number {
  const tidied = text.trim();
  if (ISO_TIME.test(tidied)) {
    // `Date` would take a date alone as UTC, and roll 30 February over into March.
    const time = Date.parse(tidied.length === 10 ? `${tidied}T00:00` : tidied.replace(' ', 'T'));
    const day = tidied.slice(0, 10);
    if (!Number.isNaN(time) && new Date(day).toISOString().startsWith(day)) return time;
  }
  try {
    return Date.now() - parseDuration(tidied.replace(/ ago$/, ''));
  } catch {
    throw new InvalidArgumentError('Give a time like 2030-01-31 or 2030-01-31T23:00, or 2h ago.');
  }
}

/** Expands a `~` that the shell left alone, as in `--output=~/a`, unless a file has that name. */
export function parsePath(text: string): string {
  if (text === '') throw new InvalidArgumentError('The path is empty.');
  return /^~($|[/\\])/.test(text) && !existsSync('~') ? join(homedir(), text.slice(2)) : text;
}

/** For an option that may be given again. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** The end of a command's help. */
export function examples(...lines: string[]): string {
  const heading = lines.length === 1 ? 'Example:' : 'Examples:';
  return ['', heading, ...lines.map((line) => `  $ ${line}`)].join('\n');
}

/** Settings that outrank the config for one run. */
export interface PacingFlags {
  readonly timeout?: number;
  readonly limit?: number;
  readonly wave?: number | 'auto';
  readonly patience?: number;
  readonly concurrency?: number;
}

export function addTimeoutOption(command: Command): Command {
  const help = 'how long a request may make no progress (default: 15s)';
  return command.option('--timeout <duration>', help, parseTimeout);
}

export function addPacingOptions(command: Command): Command {
  return addTimeoutOption(command)
    .option('--limit <rate>', 'the most share bytes to send, such as 2MiB/s', parseRate)
    .option('--wave <n>', 'how many shares to send at a time, or "auto"', parseWave)
    .option('--patience <duration>', 'how long to wait for servers, then pause', parseDuration)
    .option('--concurrency <n>', 'how many uploads run at once (default: 16)', parseCount);
}

export function pacingOf(flags: PacingFlags): WaybillOptions {
  const { timeout: timeoutMs, patience: patienceMs, limit, wave, concurrency } = flags;
  return { timeoutMs, patienceMs, limit, wave, concurrency };
}

export interface ShareFlags {
  readonly needed?: number;
  readonly happy?: number;
  readonly total?: number;
}

export function addShareOptions(command: Command): Command {
  return command
    .option('--needed <k>', 'how many shares restore a file', parseCount)
    .option('--happy <h>', 'the fewest servers that must each hold a different share', parseCount)
    .option('--total <n>', 'how many shares to make', parseCount);
}

export function sharesOf({ needed, happy, total }: ShareFlags): ShareFlags {
  return { needed, happy, total };
}

function parseWave(text: string): number | 'auto' {
  return text === 'auto' ? text : parseCount(text);
}

function parseTimeout(text: string): number {
  const ms = parseDuration(text);
  if (ms === 0) throw new InvalidArgumentError('Give a duration above zero, such as 30s.');
  return ms;
}
