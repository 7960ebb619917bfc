import * as z from 'zod/mini';
import englishMessages from 'zod/v4/locales/en.js';
import { eventSchema, stateSchema } from '../../machine/event-schema.js';
import { EVENT_SCHEMA } from '../../machine/events.js';
import { plainText } from '../plain-text.js';
import { ExportError } from './export-format.js';
import type { NumberedLine } from './text-lines.js';

const MAX_ISSUE_LENGTH = 200;
const PARSE_OPTIONS = { error: englishMessages().localeError };

export const COUNT = z.int().check(z.gte(0));
export const EVENT_LINE = z.object({ seq: COUNT, state: stateSchema, event: eventSchema });

export type Fields = Readonly<Record<string, unknown>>;

export function requireKnownVersions(
  header: Fields,
  known: number,
  { number }: NumberedLine,
): void {
  if (isAbove(header.version, known) || isAbove(header.schema, EVENT_SCHEMA)) {
    throw new ExportError(number, 'a newer Waybill wrote it', 'Upgrade to read it.');
  }
}

export function parseObject(text: string): Fields | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isFields(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isAbove(value: unknown, known: number): boolean {
  return typeof value === 'number' && value > known;
}

export function parseLine<T>(
  schema: z.ZodMiniType<T>,
  fields: Fields,
  { number }: NumberedLine,
): T {
  const parsed = schema.safeParse(fields, PARSE_OPTIONS);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  const issueText = `${issue?.path.join('.') ?? ''}: ${issue?.message ?? ''}`;
  const shown = plainText(issueText.slice(0, MAX_ISSUE_LENGTH));
  throw new ExportError(number, `it is not what Waybill writes (${shown})`);
}
