import { callIgnoringErrors } from '../../base/call-ignoring-errors.js';
import type { WaybillError } from '../../errors.js';
import type { GetTreeOptions } from '../options.js';
import type { GetTreeResult, RefusedAttribute, TreeEntry } from '../results.js';
import { MAX_LISTED, TreeStats } from '../tree-counts.js';

/** What became of an entry, besides being restored. */
export interface Restored {
  /** Whether it was there already. */
  readonly isKept: boolean;
  readonly keptBytes: number;
  readonly refused: readonly RefusedAttribute['attribute'][];
}

/** Keeps the counts of one run of `getTree`. */
export class GetReport {
  readonly #options: GetTreeOptions;
  readonly #totalBytes: number;
  readonly #stats: TreeStats;
  readonly #refused = new Map<RefusedAttribute['attribute'], RefusedAttribute>();
  readonly #changedWhileRead: string[] = [];
  #keptFiles = 0;
  #keptBytes = 0;
  #bytesUnderWay = 0;

  constructor(options: GetTreeOptions, totalBytes: number) {
    this.#options = options;
    this.#totalBytes = totalBytes;
    this.#stats = new TreeStats(options.onSkip);
  }

  restored(path: string, entry: TreeEntry, { isKept, keptBytes, refused }: Restored): void {
    const { type, size, changedWhileRead } = entry;
    if (type !== 'unknown') this.#stats.add(type, size ?? 0);
    if (isKept && type === 'file') this.#keptFiles++;
    this.#keptBytes += keptBytes;
    for (const attribute of refused) {
      const earlier = this.#refused.get(attribute) ?? { attribute, count: 0, firstPath: path };
      this.#refused.set(attribute, { ...earlier, count: earlier.count + 1 });
    }
    if (changedWhileRead && this.#changedWhileRead.length < MAX_LISTED) {
      this.#changedWhileRead.push(path);
    }
    this.#reportProgress();
  }

  skipped(path: string, error: WaybillError): void {
    this.#stats.skip(path, error);
    this.#reportProgress();
  }

  /** Counts the bytes of a large file while it is being restored. */
  async counting<T>(
    work: (onProgress: (now: { bytes: number }) => void) => Promise<T>,
  ): Promise<T> {
    let counted = 0;
    try {
      return await work(({ bytes }) => {
        this.#bytesUnderWay += bytes - counted;
        counted = bytes;
        this.#reportProgress();
      });
    } finally {
      this.#bytesUnderWay -= counted;
    }
  }

  result(): GetTreeResult {
    return {
      ...this.#stats.counts,
      skipped: this.#stats.skipped,
      keptFiles: this.#keptFiles,
      keptBytes: this.#keptBytes,
      refused: [...this.#refused.values()],
      changedWhileRead: this.#changedWhileRead,
    };
  }

  #reportProgress(): void {
    const { files, directories, symlinks, skippedCount, bytes: doneBytes } = this.#stats.counts;
    const bytes = doneBytes + this.#bytesUnderWay;
    const totalBytes = this.#totalBytes;
    const progress = { files, directories, symlinks, bytes, skippedCount, totalBytes };
    callIgnoringErrors(() => this.#options.onProgress?.(progress));
  }
}
