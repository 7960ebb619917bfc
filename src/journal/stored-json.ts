import type { Database } from 'better-sqlite3';
import * as z from 'zod/mini';
import type { Json } from '../base/json.js';
import { eventSchema, stateSchema } from '../machine/event-schema.js';
import type { UploadEvent, UploadState } from '../machine/events.js';
import type { UploadSummary } from '../machine/summary.js';
import { corruptJournal } from './journal-errors.js';

/**
 * The fields of an event whose wrong type proves that the journal is damaged. Most others are
 * copied unchecked from a caller's options or back end, so a sound journal can hold anything there.
 */
const ESSENTIAL_FIELDS = new Set<PropertyKey>([
  'type',
  'time',
  'goal',
  'label',
  'terms',
  'needed',
  'happy',
  'total',
  'rules',
  'corrupt',
  'size',
  'storageIndex',
  'shareBytes',
  'servers',
  'id',
  'requests',
  'server',
  'op',
  'request',
  'latencyMs',
  'input',
  'decision',
  'problem',
  'code',
  'message',
]);

const textList = z.array(z.string());
const objectList = z.array(z.object({}));

const summarySchema = z.object({
  size: z.nullable(z.number()),
  storageIndex: z.nullable(z.string()),
  happiness: z.number(),
  holders: objectList,
  storedBytes: z.number(),
  plannedBytes: z.number(),
  leaseExpiresAt: z.nullable(z.number()),
  unrenewed: textList,
  unreleased: textList,
  missed: z.optional(objectList),
  error: z.nullable(z.object({ code: z.string(), message: z.string() })),
} satisfies Record<keyof UploadSummary, z.ZodMiniType>);

/** The schema's bounds and its ban on unknown keys do not apply, because writing has neither. */
export function isEvent(value: unknown): value is UploadEvent {
  return !eventSchema.safeParse(value).error?.issues.some((issue) => provesDamage(issue, value));
}

function provesDamage({ code, path }: z.core.$ZodIssue, event: unknown): boolean {
  const isWrongType = ['invalid_type', 'invalid_value', 'invalid_union'].includes(code);
  const field = path.findLast((key) => typeof key === 'string');
  // The status of a failure is the fault that a back end named, so it can be any string.
  if (field === 'status') return typeof Reflect.get(Object(event), field) !== 'string';
  return isWrongType && (field === undefined || ESSENTIAL_FIELDS.has(field));
}

export function isSummary(value: unknown): value is UploadSummary {
  return summarySchema.safeParse(value).success;
}

export function isTextList(value: unknown): value is string[] {
  return textList.safeParse(value).success;
}

/** Accepts every result of `JSON.parse`. */
export function isJson(value: unknown): value is Json {
  return value !== undefined;
}

/** Parses a JSON column. An error names the value by `what` and never quotes it: it may be secret. */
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

/** The same, for a value whose schema may fill in fields. */
export function parseBySchema<T>(
  db: Database,
  json: string,
  schema: z.ZodMiniType<T>,
  what: string,
): T {
  const parsed = z.safeParse(schema, parseStored(db, json, isJson, what));
  if (!parsed.success) throw corruptJournal(db.name, `${what} has the wrong shape`);
  return parsed.data;
}

export function parseState(db: Database, text: string): UploadState {
  const state = stateSchema.safeParse(text).data;
  if (!state) throw corruptJournal(db.name, 'an upload is in a state that does not exist');
  return state;
}
