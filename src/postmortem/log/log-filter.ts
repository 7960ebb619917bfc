import { expecting, validate } from '../../base/validate.js';
import { WaybillError } from '../../errors.js';
import type { UploadEvent } from '../../machine/events.js';
import { plainText } from '../plain-text.js';
import type { LogEntry } from './log-entry.js';

/** Filters and options for the audit log. */
export interface LogOptions {
  /** Only this server's requests and answers. An `asked` entry is narrowed to them. */
  readonly server?: string;
  /** Only events of this type, or of these. */
  readonly type?: string | readonly string[];
  /** Only events at or after this time, which is a date or milliseconds since the epoch. */
  readonly since?: number | Date;
  /** Only events at or before this time. */
  readonly until?: number | Date;
  /** Keep yielding new events for as long as a live process has the upload. */
  readonly follow?: boolean;
  /** Ends the log, without an error. */
  readonly signal?: AbortSignal;
}

const TIME = expecting(
  'a Date, or milliseconds since the epoch',
  (time) => (typeof time === 'number' || time instanceof Date) && !Number.isNaN(Number(time)),
);

const EVENT_TYPES = Object.keys({
  requested: true,
  prepared: true,
  asked: true,
  answered: true,
  planned: true,
  waited: true,
  encoded: true,
  faulted: true,
  paused: true,
  resumed: true,
  cancelled: true,
} satisfies Record<UploadEvent['type'], true>);

/** Makes a filter that returns an entry, a copy narrowed to one server, or undefined. */
export function logFilter(options: LogOptions): (entry: LogEntry) => LogEntry | undefined {
  const { server } = options;
  const types = options.type === undefined ? EVENT_TYPES : [options.type].flat().map(checkType);
  const since = checkTime('since', options.since ?? -Infinity);
  const until = checkTime('until', options.until ?? Infinity);
  return (entry) => {
    if (!types.includes(entry.type) || entry.time < since || entry.time > until) return undefined;
    return server === undefined || entry.server === server ? entry : narrow(entry, server);
  };
}

function narrow(entry: LogEntry, server: string): LogEntry | undefined {
  if (entry.type !== 'asked') return undefined;
  const requests = entry.requests.filter((sent) => sent.server === server);
  if (requests.length === 0) return undefined;
  const { unanswered: lostByAll = [], ...rest } = entry;
  const unanswered = lostByAll.filter((sent) => sent.server === server);
  return { ...rest, server, requests, ...(unanswered.length > 0 && { unanswered }) };
}

function checkType(type: unknown): string {
  if (typeof type === 'string' && EVENT_TYPES.includes(type)) return type;
  throw new WaybillError(
    'INVALID_ARGUMENT',
    `"${plainText(String(type))}" is not a type of event. Choose from ${EVENT_TYPES.join(', ')}.`,
  );
}

/** Validates a time, and converts it to milliseconds since the epoch. */
export function checkTime(name: string, time: number | Date): number {
  validate(`"${name}"`, time, TIME);
  return Number(time);
}
