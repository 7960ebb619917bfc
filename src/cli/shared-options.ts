import { InvalidArgumentError, type Command } from 'commander';
import { parseDuration, parseRate, parseSize, type WaybillOptions } from '../index.js';
import { parseCount, parseTime } from './arguments.js';

/** Flags that override the config for one run. */
export interface PacingFlags {
  readonly timeout?: number;
  readonly limit?: number;
  readonly wave?: number | 'auto';
  readonly patience?: number;
  readonly concurrency?: number;
}

export function addTimeoutOption(command: Command): Command {
  const help = 'how long a request may make no progress (default: 15s)';
  return command.option('--timeout <duration>', help, parsePositiveDuration);
}

export function addPacingOptions(command: Command): Command {
  return addTimeoutOption(command)
    .option('--limit <rate>', 'the most share bytes to send, such as 2MiB/s', parseRate)
    .option('--wave <n>', 'how many shares to send at a time, or "auto"', parseWave)
    .option('--patience <duration>', 'how long to wait for servers, then pause', parseDuration)
    .option(
      '--concurrency <n>',
      'how many uploads run at once (default: 16; up to 64 if small)',
      parseCount,
    );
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

export function shareOptionsOf({ needed, happy, total }: ShareFlags): ShareFlags {
  return { needed, happy, total };
}

/** Flags that limit the size of a stored tree that is read. */
export interface LimitFlags {
  readonly maxEntries?: number;
  readonly maxBytes?: number;
}

export function addLimitOptions(command: Command): Command {
  return command
    .option('--max-entries <n>', 'with -r: refuse a tree with more entries', parseCount)
    .option('--max-bytes <bytes>', 'with -r: refuse a tree with more content', parseSize);
}

export function limitsOf({ maxEntries, maxBytes }: LimitFlags): LimitFlags {
  return { maxEntries, maxBytes };
}

function parseWave(text: string): number | 'auto' {
  return text === 'auto' ? text : parseCount(text);
}

export function parsePositiveDuration(text: string): number {
  const ms = parseDuration(text);
  if (ms === 0) throw new InvalidArgumentError('Give a duration above zero, such as 30s.');
  return ms;
}

/** The flag that shows a vault as it was. */
export interface AtFlag {
  readonly at?: number;
}

export function addAtOption(command: Command): Command {
  const help = 'the vault as it was then, such as 2030-01-31T23:00:00Z or "2h ago"';
  return command.option('--at <time>', help, parseTime);
}
