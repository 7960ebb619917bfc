import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import type { WaybillError } from '../errors.js';
import type { SkippedEntry, StoredEntry, TreeCounts } from './results.js';

/** A result lists no more paths than this, so that it fits in memory whatever went wrong. */
export const MAX_LISTED = 10_000;

/** Counts what was done with a tree, and what was not. */
export class TreeStats {
  readonly skipped: SkippedEntry[] = [];
  readonly #counts = { files: 0, directories: 0, symlinks: 0, bytes: 0, skippedCount: 0 };
  readonly #onSkip: ((entry: SkippedEntry) => void) | undefined;

  constructor(onSkip: ((entry: SkippedEntry) => void) | undefined) {
    this.#onSkip = onSkip;
  }

  get counts(): TreeCounts {
    return { ...this.#counts };
  }

  add(type: StoredEntry['type'], bytes = 0): void {
    this.#counts[type === 'directory' ? 'directories' : (`${type}s` as const)]++;
    this.#counts.bytes += bytes;
  }

  skip(path: string, { code, message }: WaybillError, isCarried = false): SkippedEntry {
    const skipped = { path, code, message };
    const entry = isCarried ? { ...skipped, carried: true } : skipped;
    if (this.#counts.skippedCount++ < MAX_LISTED) this.skipped.push(entry);
    callIgnoringErrors(() => this.#onSkip?.(entry));
    return entry;
  }
}
