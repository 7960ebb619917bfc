/*
 * The export of a run is chained like that of an upload: a header with the run's record, a line for
 * each entry of its audit, then each upload with its trims and events, and a closing line.
 */
import * as z from 'zod/mini';
import type { AuditEvent } from '../../journal/runs/audit-entry.js';
import { AUDIT_EVENT, RUN_ENDING, SUMMARY_FIELDS, TIME } from '../../journal/runs/run-schema.js';
import { TRIM_RECORD, type TrimRecord } from '../../journal/trim-records.js';
import { EVENT_SCHEMA, type RecordedEvent } from '../../machine/events.js';
import type { RunPart, RunRecording } from '../run/run-recording.js';
import type { Run } from '../run/run.js';
import { ExportError, HashChain, RUN_EXPORT_FORMAT, RUN_EXPORT_VERSION } from './export-format.js';
import {
  EVENT_LINE,
  parseLine,
  parseObject,
  requireKnownVersions,
  type Fields,
} from './parse-line.js';
import type { NumberedLine } from './text-lines.js';

const AGAIN = 'Export the run again.';
const TEXT = z.string();

const RUN: z.ZodMiniType<Run> = z.object({
  id: TEXT,
  kind: TEXT,
  label: TEXT,
  startedAt: TIME,
  updatedAt: TIME,
  outcome: z.union([RUN_ENDING, z.literal('running')]),
  wasKilled: z.boolean(),
  cause: z.nullable(TEXT),
  remedy: z.nullable(TEXT),
  settledBy: z.nullable(TEXT),
  pruned: z.boolean(),
  ...SUMMARY_FIELDS,
});
const HEADER_LINE = z.object({ anonymized: z.boolean(), run: RUN });
const ENTRY_LINE = z.object({ entry: AUDIT_EVENT });
const UPLOAD_LINE = z.object({ upload: TEXT, running: z.boolean(), trims: z.array(TRIM_RECORD) });

/** The text of a run's export, in pieces of whole lines. */
export async function* writeRunExport(recording: RunRecording): AsyncGenerator<string, void> {
  const { run, anonymized, parts } = recording;
  const chain = new HashChain();
  const versions = { format: RUN_EXPORT_FORMAT, version: RUN_EXPORT_VERSION, schema: EVENT_SCHEMA };
  yield chain.serialize({ ...versions, anonymized, run });
  for await (const part of parts) {
    if ('entries' in part) {
      yield part.entries.map((entry) => chain.serialize({ entry })).join('');
      continue;
    }
    const { id, running, pages } = part.upload;
    yield chain.serialize({ upload: id, running, trims: part.trims });
    for await (const page of pages) {
      yield page.map(({ seq, state, event }) => chain.serialize({ seq, state, event })).join('');
    }
  }
  yield chain.serialize({ end: true });
}

/** `rest` are the lines after the header. A truncated file is detected only if every part is read. */
export function parseRunExport(
  header: NumberedLine,
  rest: AsyncIterable<readonly NumberedLine[]>,
): RunRecording {
  const chain = new HashChain();
  requireKnownVersions(parseObject(header.text) ?? {}, RUN_EXPORT_VERSION, header);
  const { run, anonymized } = parseLine(HEADER_LINE, checkedFields(chain, header), header);
  return { run, anonymized, parts: parseParts(chain, rest, header.number, anonymized) };
}

interface OpenUpload {
  readonly id: string;
  readonly running: boolean;
  readonly trims: readonly TrimRecord[];
  readonly events: RecordedEvent[];
}

async function* parseParts(
  chain: HashChain,
  batches: AsyncIterable<readonly NumberedLine[]>,
  headerLine: number,
  anonymized: boolean,
): AsyncGenerator<RunPart, void> {
  let upload: OpenUpload | undefined;
  let isClosed = false;
  let lastLine = headerLine;
  for await (const lines of batches) {
    const entries: AuditEvent[] = [];
    const uploads: RunPart[] = [];
    for (const line of lines) {
      lastLine = line.number;
      if (isClosed) throw new ExportError(line.number, 'it follows the closing line', AGAIN);
      const fields = checkedFields(chain, line);
      if ('entry' in fields) entries.push(parseLine(ENTRY_LINE, fields, line).entry);
      else if (upload && 'seq' in fields) upload.events.push(parseLine(EVENT_LINE, fields, line));
      else {
        if (upload?.events.length) uploads.push(partOf(upload, anonymized));
        isClosed = fields.end === true;
        upload = isClosed ? undefined : openUpload(fields, line);
      }
    }
    if (entries.length > 0) yield { entries };
    yield* uploads;
  }
  if (!isClosed) {
    throw new ExportError(lastLine + 1, 'the file is cut off, with no closing line', AGAIN);
  }
}

function openUpload(fields: Fields, line: NumberedLine): OpenUpload {
  const { upload: id, running, trims } = parseLine(UPLOAD_LINE, fields, line);
  return { id, running, trims, events: [] };
}

function partOf({ id, running, trims, events }: OpenUpload, anonymized: boolean): RunPart {
  async function* pages(): AsyncGenerator<RecordedEvent[], void> {
    yield await Promise.resolve(events);
  }
  return { upload: { id, running, anonymized, pages: pages() }, trims };
}

function checkedFields(chain: HashChain, { number, text }: NumberedLine): Fields {
  const fields = parseObject(text);
  if (!fields) {
    throw new ExportError(number, 'it is cut off or damaged, and is no JSON object', AGAIN);
  }
  if (chain.verify(text)) return fields;
  const problem =
    'its hash does not match, so it or the lines before it were edited, dropped or damaged';
  throw new ExportError(number, problem, AGAIN);
}
