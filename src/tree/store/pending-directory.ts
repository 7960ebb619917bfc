import { ignoreError } from '../../base/ignore-error.js';
import type { SourceEntry } from '../scan/directory-scanner.js';
import { ListingBuilder, type NewChild } from './listing-builder.js';

/** A directory can do without an entry that was `skipped`, but not one that the grid `refused`. */
export type Outcome = NewChild | 'skipped' | 'refused';

/** A directory whose entries are being stored. It holds on to none that has ended. */
export class PendingDirectory {
  /** Of the entries that were added. */
  count = 0;
  readonly #listing: ListingBuilder;
  /** The entries that are under way, or have ended the run. */
  readonly #unfinished = new Set<Promise<void>>();
  #isRefused = false;

  constructor({ stats, depth }: SourceEntry) {
    this.#listing = new ListingBuilder(stats, depth === 0);
  }

  add(outcome: Outcome | Promise<Outcome>): void {
    const position = this.count++;
    if (!(outcome instanceof Promise)) {
      this.#take(outcome, position);
      return;
    }
    const taking = outcome.then((ended) => {
      this.#take(ended, position);
      this.#unfinished.delete(taking);
    });
    taking.catch(ignoreError);
    this.#unfinished.add(taking);
  }

  /** Waits for every entry. Resolves to null if the grid refused one. */
  async finish(): Promise<ListingBuilder | null> {
    await Promise.all(this.#unfinished);
    return this.#isRefused ? null : this.#listing;
  }

  #take(outcome: Outcome, position: number): void {
    if (typeof outcome === 'object') this.#listing.add(outcome, position);
    this.#isRefused ||= outcome === 'refused';
  }
}
