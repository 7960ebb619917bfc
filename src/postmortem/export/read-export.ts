import * as z from 'zod/mini';
import type { RecordedEvent } from '../../machine/events.js';
import type { Recording } from '../recording.js';
import type { RunRecording } from '../run/run-recording.js';
import {
  EXPORT_FORMAT,
  EXPORT_VERSION,
  ExportError,
  HashChain,
  RUN_EXPORT_FORMAT,
} from './export-format.js';
import { COUNT, EVENT_LINE, parseLine, parseObject, requireKnownVersions } from './parse-line.js';
import { parseRunExport } from './run-export.js';
import { readLines, type ExportSource, type NumberedLine } from './text-lines.js';

const MAX_ID_LENGTH = 1_024;

const headerLine = z.object({
  id: z.string().check(z.maxLength(MAX_ID_LENGTH)),
  running: z.boolean(),
  anonymized: z.boolean(),
});
const closingLine = z.object({ end: z.literal(true), events: COUNT });

type Header = z.output<typeof headerLine>;

/** What to do with each kind of export. */
export interface ExportReaders<T> {
  upload(recording: Recording): Promise<T>;
  run(recording: RunRecording): Promise<T>;
}

/**
 * Opens an export, passes it to its reader, and closes it. An event is yielded only after its line
 * passes the hash chain and the schema. A truncated file is detected only if every page is read.
 */
export async function withExport<T>(source: ExportSource, readers: ExportReaders<T>): Promise<T> {
  const batches = readLines(source);
  try {
    const first = await firstLines(batches);
    const [header] = first;
    if (header && parseObject(header.text)?.format === RUN_EXPORT_FORMAT) {
      return await readers.run(parseRunExport(header, joined(first.slice(1), batches)));
    }
    const parser = new ExportParser();
    const pages = parser.pages(joined(first, batches));
    await pages.next();
    return await readers.upload({ ...parser.header, pages });
  } finally {
    await batches.return();
  }
}

/** The first batch that is not empty. It leaves the rest to be read. */
async function firstLines(batches: AsyncIterator<NumberedLine[], void>): Promise<NumberedLine[]> {
  for (;;) {
    const next = await batches.next();
    if (next.done) return [];
    if (next.value.length > 0) return next.value;
  }
}

async function* joined<T>(first: T, rest: AsyncIterable<T>): AsyncGenerator<T, void> {
  yield first;
  yield* rest;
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
    requireKnownVersions(fields, EXPORT_VERSION, line);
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
    return parseLine(EVENT_LINE, fields, line);
  }

  #verify({ number, text }: NumberedLine): void {
    if (this.#chain.verify(text)) return;
    throw new ExportError(number, 'its hash does not match, so it was edited or damaged');
  }
}

function notAnExport(line: number, problem: string): ExportError {
  return new ExportError(line, problem, 'Name a file that export wrote.');
}
