import { unknownKey } from '../config/spelling.js';
import { WaybillError } from '../errors.js';

/** What a value must be. */
export interface Check {
  readonly wanted: string;
  readonly accepts: (value: unknown) => boolean;
}
/** That, or a table of the same for an object's fields. */
type Rule = Check | Rules;
type Rules = ReadonlyMap<string, Rule>;

const MAX_JSON_CHARACTERS = 1024 * 1024;

export const TEXT: Check = {
  wanted: 'a string that is not empty',
  accepts: (value) => typeof value === 'string' && value !== '',
};
export const JSON_VALUE: Check = { wanted: 'JSON of at most 1 MiB', accepts: isJson };
export const SIGNAL = rule('an AbortSignal', (value) => value instanceof AbortSignal);
export const FUNCTION = rule('a function', (value) => typeof value === 'function');

export function rule(wanted: string, accepts: (value: unknown) => boolean): Check {
  return { wanted, accepts };
}

export function fields(rules: Record<string, Rule>): Rules {
  return new Map(Object.entries(rules));
}

export function wholeFrom(least: number): Check {
  return rule(
    `a whole number, ${least} or more`,
    (value) => Number.isSafeInteger(value) && Number(value) >= least,
  );
}

/** Holds a caller's options to their types, which JavaScript does not. Undefined means absent. */
export function checkFields(name: string, given: unknown, rules: Rules): void {
  if (typeof given !== 'object' || given === null) throw invalid(`${name} must be an object.`);
  for (const [key, value] of Object.entries<unknown>({ ...given })) {
    const found = rules.get(key);
    if (!found) throw invalid(`In ${name}: ${unknownKey(key, [...rules.keys()])}`);
    if (value === undefined) continue;
    if (!('accepts' in found)) checkFields(`"${key}"`, value, found);
    else if (!found.accepts(value)) throw invalid(`In ${name}, "${key}" must be ${found.wanted}.`);
  }
}

/** The same for one argument, which must be there. */
export function checkArgument(name: string, value: unknown, { wanted, accepts }: Check): void {
  if (!accepts(value)) throw invalid(`${name} must be ${wanted}.`);
}

export function invalid(message: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', message);
}

function isJson(value: unknown): boolean {
  try {
    return JSON.stringify(value).length <= MAX_JSON_CHARACTERS;
  } catch {
    return false;
  }
}
