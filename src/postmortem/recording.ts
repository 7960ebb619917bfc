import { WaybillError } from '../errors.js';
import type { Journal, UploadRecord } from '../journal/journal.js';
import type { RecordedEvent } from '../machine/events.js';

const PAGE_EVENTS = 1_000;

/** One upload's events, from the journal or from an export. */
export interface Recording {
  readonly id: string;
  /** A live process had the upload at the time, so its open requests are not lost. */
  readonly running: boolean;
  readonly anonymized: boolean;
  /** The events, in order. They can be iterated only once. */
  readonly pages: AsyncIterable<readonly RecordedEvent[]>;
}

/** An upload's events up to the record's `lastSeq`. Events that are appended later are left out. */
export function recordingOf(
  journal: Journal,
  record: UploadRecord,
  signal: AbortSignal,
): Recording {
  if (record.pruned) throw prunedError(record.id);
  const pages = readEventPages(journal, record, 0, signal);
  return { id: record.id, running: record.running, anonymized: false, pages };
}

/** The events above `after`, up to the record's last. */
export async function* readEventPages(
  journal: Journal,
  { id, lastSeq }: UploadRecord,
  after: number,
  signal: AbortSignal,
): AsyncGenerator<readonly RecordedEvent[], void> {
  while (after < lastSeq) {
    if (signal.aborted) throw new WaybillError('ABORTED', `Reading upload ${id} was aborted.`);
    const limit = Math.min(PAGE_EVENTS, lastSeq - after);
    const page = await journal.readEvents(id, { after, limit });
    if (page.length === 0) throw prunedError(id);
    after += page.length;
    yield page;
  }
}

function prunedError(id: string): WaybillError {
  return new WaybillError(
    'PRUNED',
    `The events of upload ${id} were pruned. Its status still has its result and its cap.`,
  );
}
