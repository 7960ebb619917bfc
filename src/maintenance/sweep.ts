import { pMapIterable } from 'p-map';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { invariant } from '../errors.js';
import { parseCap, verifyCapOf, type VerifyCap } from '../format/cap.js';
import type { FileOutcome, KnownFile } from '../health/results.js';
import {
  HealthSessionImpl,
  type RepairOptions,
  type SweepOptions,
} from '../runtime/health-session.js';
import type { Runtime } from '../runtime/runtime.js';
import { problemOf, type SourceFile } from './file-source.js';
import type { JournalSource } from './sources/journal-source.js';

/** The most results that are buffered to keep the output in order. */
const MAX_BUFFERED_RESULTS = 256;

export type FileWork<Result> = (file: KnownFile) => Promise<Result>;

/** The loop over many files. It works on several at once, and one file's error never stops the rest. */
export class Sweep {
  readonly runtime: Runtime;
  readonly session: HealthSessionImpl;
  readonly signal: AbortSignal;
  readonly #onProgress: SweepOptions['onProgress'];

  /** Close its session afterwards. */
  constructor(runtime: Runtime, options: SweepOptions & RepairOptions) {
    this.runtime = runtime;
    this.session = new HealthSessionImpl(runtime, options);
    this.signal = this.session.client.signal;
    this.#onProgress = options.onProgress;
  }

  /** Gives the outcomes in the order of the files. */
  async *over<File extends SourceFile, Result>(
    files: Iterable<File> | AsyncIterable<File>,
    work: (file: File) => Promise<Result>,
  ): AsyncGenerator<FileOutcome<Result>, void> {
    const { concurrency } = this.runtime.settings;
    const limits = { concurrency, backpressure: Math.max(concurrency, MAX_BUFFERED_RESULTS) };
    const start = (file: File): Promise<FileOutcome<Result>> => {
      this.signal.throwIfAborted();
      return this.session.track(this.#visit(file, () => work(file)));
    };
    for await (const outcome of pMapIterable(files, start, limits)) {
      this.signal.throwIfAborted();
      yield outcome;
    }
  }

  /** A first pass over the journal's files, which reports its progress. */
  async *survey<Result>(
    source: JournalSource,
    work: (cap: VerifyCap) => Promise<Result>,
  ): AsyncGenerator<FileOutcome<Result>, void> {
    const totalFiles = await source.count();
    let files = 0;
    for await (const outcome of this.over(source.files(), (file) => work(verifyCapOfFile(file)))) {
      files++;
      const progress = { files, totalFiles: Math.max(files, totalFiles) };
      callIgnoringErrors(() => this.#onProgress?.(progress));
      yield outcome;
    }
  }

  async #visit<Result>(
    { error, ...file }: SourceFile,
    work: () => Promise<Result>,
  ): Promise<FileOutcome<Result>> {
    if (error && file.verifyCap === '') return { ...file, result: null, error };
    try {
      const result = await work();
      if (error) return { ...file, result: null, error, directoryResult: result };
      return { ...file, result, error: null };
    } catch (thrown) {
      this.signal.throwIfAborted();
      return { ...file, result: null, error: problemOf(thrown) };
    }
  }
}

export function verifyCapOfFile({ verifyCap }: KnownFile): VerifyCap {
  const cap = verifyCapOf(parseCap(verifyCap));
  invariant(cap, 'a known file to have a verify cap');
  return cap;
}
