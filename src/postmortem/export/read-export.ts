import * as z from 'zod/mini';
import englishMessages from 'zod/v4/locales/en.js';
import { eventSchema, stateSchema } from '../../machine/event-schema.js';
import { EVENT_SCHEMA, type RecordedEvent } from '../../machine/events.js';
import { plainText } from '../plain-text.js';
import type { Recording } from '../recording.js';
import { EXPORT_FORMAT, EXPORT_VERSION, ExportError, HashChain } from './export-format.js';
import { readLines, type ExportSource, type NumberedLine } from './text-lines.js';

const MAX_ID_LENGTH = 1_024;
const MAX_ISSUE_LENGTH = 200;

const count = z.int().check(z.gte(0));
const headerLine = z.object({
  id: z.string().check(z.maxLength(MAX_ID_LENGTH)),
  running: z.boolean(),
  anonymized: z.boolean(),
});
const eventLine = z.object({ seq: count, state: stateSchema, event: eventSchema });
const closingLine = z.object({ end: z.literal(true), events: count });
const PARSE_OPTIONS = { error: englishMessages().localeError };

type Header = z.output<typeof headerLine>;
type Fields = Readonly<Record<string, unknown>>;

/**
 * Opens an export, passes it to `use`, and closes it. An event is yielded only after its line
 * passes the hash chain and the schema. A truncated file is detected only if every page is read.
 */
export async function withExport<T>(
  source: ExportSource,
  use: (recording: Recording) => Promise<T>,
): Promise<T> {
  const parser = new ExportParser();
  const pages = parser.pages(readLines(source));
  try {
    await pages.next();
    return await use({ ...parser.header, pages });
  } finally {
    await pages.return();
  }
}

class ExportParser {
  readonly #chain = new HashChain();
  #header: Header | undefined;
  #events = 0;
  #lastLine = 0;
  #closed = false;

  get header(): Header {
    if (!this.#header) throw notAnExport(1, 'the file is empty');
    return this.#header;
  }

  /** Yields an empty page as soon as the header is parsed, and then pages of events. */
  async *pages(batches: AsyncIterable<NumberedLine[]>): AsyncGenerator<RecordedEvent[], void> {
    for await (const lines of batches) {
      const page: RecordedEvent[] = [];
      for (const line of lines) {
        this.#lastLine = line.number;
        if (this.#header) {
          const recorded = this.#parseBody(line);
          if (recorded) page.push(recorded);
        } else {
          this.#header = this.#parseHeader(line);
          yield [];
        }
      }
      if (page.length > 0) yield page;
    }
    if (this.#header && !this.#closed) {
      const problem = `the file is cut off after event ${this.#events}, with no closing line`;
      throw new ExportError(this.#lastLine + 1, problem);
    }
  }

  #parseHeader(line: NumberedLine): Header {
    const fields = parseObject(line.text);
    if (fields?.format !== EXPORT_FORMAT) {
      throw notAnExport(line.number, 'it is not the header that an export begins with');
    }
    const { version, schema } = fields;
    if (isAbove(version, EXPORT_VERSION) || isAbove(schema, EVENT_SCHEMA)) {
      throw new ExportError(line.number, 'a newer Waybill wrote it', 'Upgrade to read it.');
    }
    this.#verify(line);
    return parseLine(headerLine, fields, line);
  }

  #parseBody(line: NumberedLine): RecordedEvent | undefined {
    const { number } = line;
    if (this.#closed) throw new ExportError(number, 'it follows the closing line');
    const fields = parseObject(line.text);
    if (!fields) throw new ExportError(number, 'it is cut off or damaged, and is no JSON object');

    const due = this.#events + 1;
    const { seq, events } = fields;
    if (typeof seq === 'number' && seq !== due) {
      const problem = `it has event ${seq} where ${due} is due, so lines were dropped or reordered`;
      throw new ExportError(number, problem);
    }
    if (typeof events === 'number' && events !== this.#events) {
      const problem = `it closes ${events} events after ${this.#events}, so lines were dropped or reordered`;
      throw new ExportError(number, problem);
    }
    this.#verify(line);
    if ('end' in fields && due > 1) {
      this.#closed = parseLine(closingLine, fields, line).end;
      return undefined;
    }
    this.#events = due;
    return parseLine(eventLine, fields, line);
  }

  #verify({ number, text }: NumberedLine): void {
    if (this.#chain.verify(text)) return;
    throw new ExportError(number, 'its hash does not match, so it was edited or damaged');
  }
}

function parseObject(text: string): Fields | undefined {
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

function parseLine<T>(schema: z.ZodMiniType<T>, fields: Fields, { number }: NumberedLine): T {
  const parsed = schema.safeParse(fields, PARSE_OPTIONS);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  const issueText = `${issue?.path.join('.') ?? ''}: ${issue?.message ?? ''}`;
  const shown = plainText(issueText.slice(0, MAX_ISSUE_LENGTH));
  throw new ExportError(number, `it is not what Waybill writes (${shown})`);
}

function notAnExport(line: number, problem: string): ExportError {
  return new ExportError(line, problem, 'Name a file that export wrote.');
}
