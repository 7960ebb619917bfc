import type { Database } from 'better-sqlite3';
import type { Json } from '../base/json.js';
import type { UploadEvent, UploadState } from '../machine/events.js';
import type { UploadSummary } from '../machine/summary.js';
import { corruptJournal } from './journal-errors.js';

type Check = (value: unknown) => boolean;

const number: Check = (value) => typeof value === 'number';
const text: Check = (value) => typeof value === 'string';
const orNull =
  (check: Check): Check =>
  (value) =>
    value === null || check(value);
const listOf =
  (check: Check): Check =>
  (value) =>
    Array.isArray(value) && value.every(check);

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function having(fields: Record<string, Check>): Check {
  const checks = Object.entries(fields);
  return (value) => isObject(value) && checks.every(([name, check]) => check(value[name]));
}

const problem = having({ code: text, message: text });

const FACTS = new Map<unknown, Check>(
  Object.entries({
    requested: having({
      goal: text,
      label: text,
      terms: having({ needed: number, happy: number, total: number, rules: isObject }),
      corrupt: listOf(isObject),
    }),
    prepared: having({
      size: number,
      storageIndex: orNull(text),
      shareBytes: number,
      servers: listOf(having({ id: text })),
    }),
    asked: having({ requests: listOf(having({ server: text, op: text, request: number })) }),
    answered: having({ server: text, op: text, status: text, request: number, latencyMs: number }),
    planned: having({ input: isObject, decision: isObject }),
    waited: isObject,
    encoded: isObject,
    faulted: having({ problem }),
    paused: isObject,
    resumed: isObject,
    cancelled: isObject,
  } satisfies Record<UploadEvent['type'], Check>),
);

const STATES = {
  prepare: true,
  query: true,
  place: true,
  allocate: true,
  transfer: true,
  retry: true,
  release: true,
  pause: true,
  succeed: true,
  fail: true,
  cancel: true,
} satisfies Record<UploadState, true>;

const summary = having({
  size: orNull(number),
  storageIndex: orNull(text),
  happiness: number,
  holders: listOf(isObject),
  storedBytes: number,
  plannedBytes: number,
  leaseExpiresAt: orNull(number),
  unrenewed: listOf(text),
  unreleased: listOf(text),
  missed: (value) => value === undefined || listOf(isObject)(value),
  error: orNull(problem),
} satisfies Record<keyof UploadSummary, Check>);

export const isEvent = (value: unknown): value is UploadEvent =>
  isObject(value) && number(value.time) && FACTS.get(value.type)?.(value) === true;
export const isSummary = (value: unknown): value is UploadSummary => summary(value);
export const isTextList = (value: unknown): value is string[] => listOf(text)(value);
/** For what `JSON.parse` gave, which can be nothing else. */
export const isJson = (value: unknown): value is Json => value !== undefined;
const isState = (value: string): value is UploadState => Object.hasOwn(STATES, value);

/** Reads a column of JSON. The error names it by `what`, and never quotes it: it may be secret. */
export function parseStored<T>(
  db: Database,
  json: string,
  hasShape: (value: unknown) => value is T,
  what: string,
): T {
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch {
    throw corruptJournal(db.name, `${what} is not JSON`);
  }
  if (!hasShape(value)) throw corruptJournal(db.name, `${what} has the wrong shape`);
  return value;
}

export function parseState(db: Database, state: string): UploadState {
  if (!isState(state)) throw corruptJournal(db.name, 'an upload is in a state that does not exist');
  return state;
}
