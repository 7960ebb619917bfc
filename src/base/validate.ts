/* Checks a caller's arguments at run time, because JavaScript callers have no compiler. */
import * as z from 'zod/mini';
import { WaybillError } from '../errors.js';
import { unknownKey } from './spelling.js';

const MAX_JSON_CHARACTERS = 1024 * 1024;

/** A schema for what `accepts` lets through. `expected` completes the words "It must be". */
export function expecting(expected: string, accepts: (value: unknown) => boolean) {
  return z.custom(accepts, expected);
}

export const TEXT = z.string('a string').check(z.minLength(1, 'a string that is not empty'));
export const FLAG = z.boolean('true or false');
export const SIGNAL = z.instanceof(AbortSignal, { error: 'an AbortSignal' });
export const FUNCTION = expecting('a function', (value) => typeof value === 'function');
export const JSON_VALUE = expecting('JSON of at most 1 MiB', isSmallJson);
export const AMOUNT = expecting('a number, 0 or more', (n) => typeof n === 'number' && n >= 0);

export function wholeNumber(min: number) {
  const expected = `a whole number, ${min} or more`;
  return z.int(expected).check(z.gte(min, expected));
}

/** An object whose fields are all optional. An unknown key is refused, with its likely spelling. */
export function optionsOf<Shape extends z.core.$ZodLooseShape>(shape: Shape) {
  return z.partial(
    z.strictObject(shape, {
      error: (issue) =>
        issue.code === 'unrecognized_keys'
          ? unknownKey(issue.keys[0] ?? '', Object.keys(shape))
          : 'an object',
    }),
  );
}

/** Throws `INVALID_ARGUMENT`, naming the first field at fault. It never quotes a value. */
export function validate(name: string, value: unknown, schema: z.core.$ZodType): void {
  const [issue] = z.safeParse(schema, value).error?.issues ?? [];
  if (!issue) return;
  const field = issue.path.findLast((key) => typeof key === 'string');
  const subject = field === undefined ? name : `"${field}"`;
  if (issue.code === 'unrecognized_keys') throw invalidArgument(`In ${subject}: ${issue.message}`);
  const context = field === undefined ? '' : `In ${name}, `;
  throw invalidArgument(`${context}${subject} must be ${issue.message}.`);
}

export function invalidArgument(message: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', message);
}

function isSmallJson(value: unknown): boolean {
  try {
    return JSON.stringify(value).length <= MAX_JSON_CHARACTERS;
  } catch {
    return false;
  }
}
