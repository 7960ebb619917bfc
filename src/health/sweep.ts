import { asWaybillError, invariant } from '../errors.js';
import { parseCap, verifyCapOf, type VerifyCap } from '../format/cap.js';
import { Semaphore } from '../base/semaphore.js';
import type { FileRecord, Journal } from '../journal/journal.js';
import type { GridClient } from './grid-client.js';
import type { FileOutcome } from './results.js';

const PAGE_FILES = 200;
/** So many files may be begun or done while an earlier one has yet to be given. */
const LOOK_AHEAD_FILES = 256;

export interface SweepProgress {
  readonly files: number;
  readonly totalFiles: number;
}

export interface SweepDeps {
  readonly inspector: GridClient;
  readonly journal: Journal;
  readonly concurrency: number;
  onProgress(progress: SweepProgress): void;
}

/** Works through the journal's files, so many at a time. One file's error never stops the rest. */
export class Sweep {
  readonly inspector: GridClient;
  readonly journal: Journal;
  readonly #parts: SweepDeps;
  readonly #places: Semaphore;
  readonly #underWay = new Set<Promise<unknown>>();

  constructor(parts: SweepDeps) {
    this.inspector = parts.inspector;
    this.journal = parts.journal;
    this.#parts = parts;
    this.#places = new Semaphore(parts.concurrency);
  }

  /** By storage index. */
  async *files(): AsyncGenerator<FileRecord, void> {
    for (let after = ''; ;) {
      this.inspector.signal.throwIfAborted();
      const page = await this.journal.listFiles({ after, limit: PAGE_FILES });
      yield* page;
      const last = page[PAGE_FILES - 1];
      if (!last) return;
      after = last.storageIndex;
    }
  }

  /** Works on every file, by storage index, and reports progress. */
  async *overAll<Result>(
    work: (cap: VerifyCap) => Promise<Result>,
  ): AsyncGenerator<FileOutcome<Result>, void> {
    const totalFiles = (await this.journal.leaseOutlook()).files;
    let files = 0;
    for await (const outcome of this.#inOrder(this.files(), (file) => this.#try(file, work))) {
      this.#parts.onProgress({ files: ++files, totalFiles: Math.max(files, totalFiles) });
      yield outcome;
    }
  }

  /** Works on these files, and gives the outcomes in the same order. */
  over<Entry extends { readonly storageIndex: string }, Result>(
    entries: Iterable<Entry>,
    work: (cap: VerifyCap, entry: Entry) => Promise<Result>,
  ): AsyncGenerator<FileOutcome<Result>, void> {
    return this.#inOrder(entries, async (entry) => {
      const file = await this.journal.findFile(entry.storageIndex);
      invariant(file, 'the journal never to forget a file');
      return this.#try(file, (cap) => work(cap, entry));
    });
  }

  /** Call this once the inspector's signal has aborted. */
  async settle(): Promise<void> {
    await Promise.allSettled(this.#underWay);
  }

  async *#inOrder<Item, Outcome>(
    items: Iterable<Item> | AsyncIterable<Item>,
    work: (item: Item) => Promise<Outcome>,
  ): AsyncGenerator<Outcome, void> {
    const { signal } = this.inspector;
    const queue: Promise<Outcome>[] = [];
    for await (const item of items) {
      const outcome = this.#places.run(() => work(item), signal);
      const forget = (): void => void this.#underWay.delete(outcome);
      this.#underWay.add(outcome);
      outcome.then(forget, forget);
      queue.push(outcome);
      for (const first of queue.splice(0, queue.length - LOOK_AHEAD_FILES)) yield await first;
      signal.throwIfAborted();
    }
    for (const outcome of queue) {
      signal.throwIfAborted();
      yield await outcome;
    }
  }

  async #try<Result>(
    { storageIndex, verifyCap, label }: FileRecord,
    work: (cap: VerifyCap) => Promise<Result>,
  ): Promise<FileOutcome<Result>> {
    const file = { storageIndex, verifyCap, label };
    try {
      const cap = verifyCapOf(parseCap(verifyCap));
      invariant(cap, 'a known file to have a verify cap');
      return { ...file, result: await work(cap), error: null };
    } catch (error) {
      this.inspector.signal.throwIfAborted();
      const { code, message } = asWaybillError(error);
      return { ...file, result: null, error: { code, message } };
    }
  }
}
