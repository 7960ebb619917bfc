import { WaybillError } from '../errors.js';
import { quote } from '../base/quote.js';

/** For each key, how its text becomes its value. A reader throws a sentence about bad text. */
export type Readers<T> = { readonly [Key in keyof Required<T>]: (text: string) => T[Key] };

/** The values read so far. */
export type Draft<T> = { -readonly [Key in keyof T]?: T[Key] };

export function isKeyOf<T extends object>(table: T, key: string): key is keyof T & string {
  return Object.hasOwn(table, key);
}

export function invalid(message: string): WaybillError {
  return new WaybillError('INVALID_CONFIG', message);
}

/** Runs a reader, and puts the place in front of what it complains of. */
export function at<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw placed(place, error);
  }
}

export function placed(place: string, error: unknown): unknown {
  if (!(error instanceof WaybillError)) return error;
  const code = error.code === 'UNSUPPORTED' ? error.code : 'INVALID_CONFIG';
  return new WaybillError(code, `${place}: ${error.message}`);
}

export function readFlag(text: string): boolean {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  if (/^(false|no|off|0)$/i.test(text)) return false;
  throw invalid(`Write true or false, not ${quote(text)}.`);
}

export function wholeNumberFrom(least: number): (text: string) => number {
  return (text) => {
    if (/^\+?\d{1,9}(\.0)?$/.test(text) && Number(text) >= least) return Number(text);
    throw invalid(`Write a whole number of at least ${least}, not ${quote(text)}.`);
  };
}

export function aboveZero(read: (text: string) => number): (text: string) => number {
  return (text) => {
    const value = read(text);
    if (value > 0) return value;
    throw invalid('It must be above zero.');
  };
}

export function matching(pattern: RegExp, expected: string): (text: string) => string {
  return (text) => {
    if (pattern.test(text)) return text;
    throw invalid(`Write ${expected}, not ${quote(text)}.`);
  };
}
