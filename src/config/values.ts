import * as z from 'zod/mini';
import { quote } from '../base/quote.js';
import { WaybillError } from '../errors.js';

/** Converts the text of one config value. Its error messages are whole sentences. */
export type TextSchema<Value> = z.ZodMiniType<Value>;

/** A `TextSchema` for each key of an object. */
export type TextSchemas<T> = { readonly [Key in keyof Required<T>]: TextSchema<T[Key]> };

/** An object that is being filled in. */
export type WritablePartial<T> = { -readonly [Key in keyof T]?: T[Key] };

export const FLAG_TEXT = z.stringbool({
  truthy: ['true', 'yes', 'on', '1'],
  falsy: ['false', 'no', 'off', '0'],
  error: writeInstead('true or false'),
});

export function wholeNumberText(min: number): TextSchema<number> {
  const isValid = (text: string) => /^\+?\d{1,9}(\.0)?$/.test(text) && Number(text) >= min;
  const error = writeInstead(`a whole number of at least ${min}`);
  return z.pipe(z.string().check(z.refine(isValid, { error })), z.transform(Number));
}

export function textMatching(pattern: RegExp, expected: string): TextSchema<string> {
  return z.string().check(z.regex(pattern, { error: writeInstead(expected) }));
}

/** A schema for a parser that throws its own `WaybillError`, such as `parseSize`. */
export function parsedWith<Value>(parse: (text: string) => Value): TextSchema<Value> {
  return z.pipe(z.string(), z.transform(parse));
}

/** Throws `INVALID_CONFIG` with the message of the schema's first issue. */
export function parseText<Value>(schema: TextSchema<Value>, text: string): Value {
  const result = schema.safeParse(text);
  if (result.success) return result.data;
  throw invalidConfig(result.error.issues[0]?.message ?? 'The value is not valid.');
}

export function isKeyOf<T extends object>(table: T, key: string): key is keyof T & string {
  return Object.hasOwn(table, key);
}

export function invalidConfig(message: string): WaybillError {
  return new WaybillError('INVALID_CONFIG', message);
}

/** Runs a parser, and prefixes its error message with a location, such as a file and a line. */
export function withLocation<T>(location: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw locatedError(location, error);
  }
}

export function locatedError(location: string, error: unknown): unknown {
  if (!(error instanceof WaybillError)) return error;
  const code = error.code === 'UNSUPPORTED' ? error.code : 'INVALID_CONFIG';
  return new WaybillError(code, `${location}: ${error.message}`);
}

function writeInstead(expected: string) {
  return ({ input }: { input?: unknown }) => `Write ${expected}, not ${quote(String(input))}.`;
}
