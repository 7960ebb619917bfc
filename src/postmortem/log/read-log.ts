import { CancelScope } from '../../base/cancel-scope.js';
import { sleep, type Clock } from '../../base/clock.js';
import type { Journal, UploadRecord } from '../../journal/journal.js';
import { readEventPages, recordingOf } from '../recording.js';
import { LogEntryBuilder, type LogEntry } from './log-entry.js';
import { logFilter, type LogOptions } from './log-filter.js';

const FOLLOW_INTERVAL_MS = 200;

/** The dependencies of `readLog`. `closing` aborts when the Waybill instance closes. */
export interface LogSource {
  readonly journal: Journal;
  readonly clock: Clock;
  readonly closing: AbortSignal;
}

export async function* readLog(
  { journal, clock, closing }: LogSource,
  id: string,
  options: LogOptions,
): AsyncGenerator<LogEntry, void> {
  const filter = logFilter(options);
  const scope = new CancelScope(closing, options.signal);
  const isStopped = (): boolean => scope.signal.aborted;
  try {
    let record = await journal.find(id);
    const entries = new LogEntryBuilder();
    const lookahead = new Lookahead(journal, record, closing);
    for (let after = 0; ;) {
      for await (const page of readEventPages(journal, record, after, closing)) {
        for (const recorded of page) {
          const entry = filter(await lookahead.markUnanswered(entries.next(recorded)));
          if (isStopped()) return;
          if (entry) yield entry;
        }
        if (isStopped()) return;
      }
      if (!options.follow || !record.running) return;
      await sleep(clock, FOLLOW_INTERVAL_MS, scope.signal);
      if (isStopped()) return;
      after = record.lastSeq;
      record = await journal.find(record.id);
    }
  } finally {
    scope.detach();
  }
}

/** Reads ahead of the log just far enough to learn how each request ended. It stores no events. */
class Lookahead {
  readonly #record: UploadRecord;
  readonly #pages;
  readonly #entries = new LogEntryBuilder();
  readonly #lost = new Set<number>();
  /** Every request below this number has been answered or lost. */
  #settledBelow = 0;
  #lastRequest = 0;

  constructor(journal: Journal, record: UploadRecord, signal: AbortSignal) {
    this.#record = record;
    this.#pages = recordingOf(journal, record, signal).pages[Symbol.asyncIterator]();
  }

  async markUnanswered(entry: LogEntry): Promise<LogEntry> {
    if (entry.type !== 'asked') return entry;
    while ((entry.requests.at(-1)?.request ?? -1) >= this.#settledBelow) await this.#advance();
    const unanswered = entry.requests.filter(({ request }) => this.#lost.delete(request));
    return unanswered.length > 0 ? { ...entry, unanswered } : entry;
  }

  async #advance(): Promise<void> {
    const page = await this.#pages.next();
    if (page.done) {
      this.#settledBelow = Infinity;
      if (this.#record.running) return;
      for (const { request } of this.#entries.open) this.#lost.add(request);
      return;
    }
    for (const recorded of page.value) {
      const entry = this.#entries.next(recorded);
      if (entry.type === 'asked') this.#lastRequest = entry.requests.at(-1)?.request ?? 0;
      for (const { request } of entry.unanswered ?? []) this.#lost.add(request);
    }
    this.#settledBelow = this.#entries.open[0]?.request ?? this.#lastRequest + 1;
  }
}
