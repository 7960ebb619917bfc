import { pMapIterable } from 'p-map';
import type { CancelScope } from '../base/cancel-scope.js';
import { asWaybillError, invariant } from '../errors.js';
import { parseCap, verifyCapOf, type VerifyCap } from '../format/cap.js';
import type { GridClient } from '../health/grid-client.js';
import type { FileOutcome } from '../health/results.js';
import { canListInBulk, useBulkListings } from '../health/use-bulk-listings.js';
import type { FileRecord, Journal } from '../journal/journal.js';

const PAGE_FILES = 200;
/** The most results that are buffered to keep the output in order. */
const MAX_BUFFERED_RESULTS = 256;

export interface SweepProgress {
  readonly files: number;
  readonly totalFiles: number;
}

export interface SweepDeps {
  readonly client: GridClient;
  /** Tracks the work on each file. Its signal is the client's. */
  readonly scope: CancelScope;
  readonly journal: Journal;
  readonly concurrency: number;
  onProgress(progress: SweepProgress): void;
}

/** Works through the journal's files concurrently. One file's error never stops the rest. */
export class Sweep {
  readonly client: GridClient;
  readonly journal: Journal;
  readonly #deps: SweepDeps;

  constructor(deps: SweepDeps) {
    this.client = deps.client;
    this.journal = deps.journal;
    this.#deps = deps;
  }

  /** Every file, by storage index. */
  async *files(): AsyncGenerator<FileRecord, void> {
    for (let after = ''; ;) {
      this.client.signal.throwIfAborted();
      const page = await this.journal.listFiles({ after, limit: PAGE_FILES });
      yield* page;
      const last = page[PAGE_FILES - 1];
      if (!last) return;
      after = last.storageIndex;
    }
  }

  /** Lets the client list every file in bulk. */
  async expectAll(): Promise<void> {
    if (!canListInBulk(this.client)) return;
    const storageIndexes: string[] = [];
    for await (const { storageIndex } of this.files()) storageIndexes.push(storageIndex);
    useBulkListings(this.client, storageIndexes);
  }

  /** Works on every file, by storage index, and reports progress. */
  async *overAll<Result>(
    work: (cap: VerifyCap) => Promise<Result>,
  ): AsyncGenerator<FileOutcome<Result>, void> {
    const totalFiles = (await this.journal.leaseSummary()).files;
    let files = 0;
    for await (const outcome of this.#map(this.files(), (file) => this.#try(file, work))) {
      this.#deps.onProgress({ files: ++files, totalFiles: Math.max(files, totalFiles) });
      yield outcome;
    }
  }

  /** Works on these files, and gives the outcomes in the same order. */
  over<Entry extends { readonly storageIndex: string }, Result>(
    entries: Iterable<Entry>,
    work: (cap: VerifyCap, entry: Entry) => Promise<Result>,
  ): AsyncGenerator<FileOutcome<Result>, void> {
    return this.#map(entries, async (entry) => {
      const file = await this.journal.findFile(entry.storageIndex);
      // A vault may have collected the file meanwhile.
      return file && this.#try(file, (cap) => work(cap, entry));
    });
  }

  async *#map<Item, Result>(
    items: Iterable<Item> | AsyncIterable<Item>,
    work: (item: Item) => Promise<FileOutcome<Result> | undefined>,
  ): AsyncGenerator<FileOutcome<Result>, void> {
    const { scope, concurrency } = this.#deps;
    const limits = { concurrency, backpressure: Math.max(concurrency, MAX_BUFFERED_RESULTS) };
    const start = (item: Item): Promise<FileOutcome<Result> | undefined> => {
      scope.signal.throwIfAborted();
      return scope.track(work(item));
    };
    for await (const outcome of pMapIterable(items, start, limits)) {
      scope.signal.throwIfAborted();
      if (outcome) yield outcome;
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
      this.client.signal.throwIfAborted();
      const { code, message } = asWaybillError(error);
      return { ...file, result: null, error: { code, message } };
    }
  }
}
