import { quote } from '../base/quote.js';
import { WaybillError } from '../errors.js';

const MAX_TEXT_LENGTH = 64;
const NUMBER = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const BYTES = new RegExp(String.raw`^${NUMBER} ?(?:([kmgt])i?)?(?:b|bytes?)?$`);
const BITS = new RegExp(String.raw`^${NUMBER} ?([kmgt])?(?:bits?|bps)$`);
const TIME_PARTS = new RegExp(String.raw`${NUMBER} ?([a-z]+) ?`, 'gy');

const TIME_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 7 * 86_400_000],
];

/**
 * Parses a size in bytes, such as `4096`, `2MiB`, `2 MB` or `2m`. Every unit is a power of 1,024.
 */
export function parseSize(text: string): number {
  const bytes = applyUnitPrefix(BYTES.exec(normalize(text)), 1024);
  if (!Number.isSafeInteger(bytes)) throw parseError('size', text, '65536, 128KiB or 1.5MiB');
  return bytes;
}

/** Parses a rate to bytes per second. It takes bytes (`2MiB/s`) or bits (`20Mbit/s`, `20Mbps`). */
export function parseRate(text: string): number {
  if (/[KMGT]b ?\/|MBps/.test(text)) {
    throw new WaybillError(
      'INVALID_ARGUMENT',
      `Cannot tell whether ${quote(text)} is in bits or in bytes. Write Mbit/s or MiB/s.`,
    );
  }
  const amount = normalize(text).replace(/ ?\/ ?(s|sec|second)$/, '');
  const bits = BITS.exec(amount);
  const rate = bits
    ? Math.round(applyUnitPrefix(bits, 1000) / 8)
    : applyUnitPrefix(BYTES.exec(amount), 1024);
  if (!Number.isSafeInteger(rate) || rate < 1) {
    throw parseError('rate above zero', text, '500KiB/s, 2MiB/s or 20Mbit/s');
  }
  return rate;
}

/**
 * Parses a duration to milliseconds, such as `500ms`, `1h30m` or `30 days`. Only 0 needs no unit.
 */
export function parseDuration(text: string): number {
  const tidied = normalize(text);
  if (tidied === '0') return 0;
  let totalMs = 0;
  let length = 0;
  for (const [part, amount, unit = ''] of tidied.matchAll(TIME_PARTS)) {
    totalMs += Number(amount) * (TIME_UNITS.find(([names]) => names.test(unit))?.[1] ?? NaN);
    length += part.length;
  }
  if (length === 0 || length < tidied.length || !Number.isSafeInteger(Math.round(totalMs))) {
    throw parseError('duration', text, '15s, 10m, 1h30m or 30d');
  }
  return Math.round(totalMs);
}

/** A duration, or `Infinity` for `never`. */
export function parsePeriod(text: string): number {
  return ['never', 'none', 'off'].includes(normalize(text)) ? Infinity : parseDuration(text);
}

function normalize(text: string): string {
  if (text.length > MAX_TEXT_LENGTH) return '';
  return text.normalize('NFKC').trim().replace(/\s+/g, ' ').toLowerCase();
}

/**
 * Applies the unit prefix of a matched amount. Returns NaN if there is no match, or for a fraction
 * without a prefix, because `1.024` may have meant 1,024.
 */
function applyUnitPrefix(match: RegExpExecArray | null, base: number): number {
  if (!match) return NaN;
  const [, amount = '', prefix] = match;
  if (prefix === undefined) return amount.includes('.') ? NaN : Number(amount);
  return Math.round(Number(amount) * base ** ('kmgt'.indexOf(prefix) + 1));
}

function parseError(kind: string, text: string, examples: string): WaybillError {
  return new WaybillError(
    'INVALID_ARGUMENT',
    `Cannot read ${quote(text)} as a ${kind}. Write one like ${examples}.`,
  );
}
