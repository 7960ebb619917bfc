import { firstNotBelow } from '../base/arrays.js';
import type { Clock } from '../base/clock.js';
import type { VerifyCap } from '../format/cap.js';
import type { GridServer } from '../storage/grid-server.js';
import type { Listing, PageStart, SharePage } from '../storage/storage-server.js';
import { BulkListingRange } from './bulk-listing-range.js';
import type { Survey } from './surveyed-copies.js';

/** Fewer files are listed one by one. */
const MIN_FILES = 8;
/** Each range is read on its own, so that no file waits for more than a range's pages. */
const FILES_PER_RANGE = 10_000;
/** A range is read again once it is this old. */
const MAX_AGE_MS = 15 * 60_000;
/** After its pages have been dropped this often, a server is asked about each file. */
const MAX_DROPS = 3;

export interface BulkListingsDeps {
  readonly clock: Clock;
  /** Resolves to undefined if the server fails. */
  readonly readPage: (server: GridServer, start: PageStart) => Promise<SharePage | undefined>;
  /** Whether a survey that rests on pages is good enough to be a file's answer. */
  readonly accepts: (cap: VerifyCap, survey: Survey) => Promise<boolean>;
}

interface ServerPages {
  readonly ranges: Map<number, { readonly range: BulkListingRange; readonly since: number }>;
  drops: number;
}

/**
 * Answers listings of many files from the pages of servers that have `listPage`. A page is older
 * than a listing would be, so its answer stands only where `accepts` agrees.
 */
export class BulkListings {
  readonly accepts: BulkListingsDeps['accepts'];
  readonly #deps: BulkListingsDeps;
  readonly #files: readonly string[];
  readonly #isExcluded: Uint8Array;
  readonly #servers = new Map<string, ServerPages>();

  constructor(storageIndexes: Iterable<string>, deps: BulkListingsDeps) {
    const files = [...storageIndexes].sort();
    this.accepts = deps.accepts;
    this.#deps = deps;
    this.#files = files.length < MIN_FILES ? [] : files;
    this.#isExcluded = new Uint8Array(this.#files.length);
  }

  /** A file's listing by a server's pages. Undefined if the server must be asked. */
  async find(server: GridServer, storageIndex: string): Promise<Listing | undefined> {
    const position = this.#positionOf(storageIndex);
    if (position < 0 || this.#isExcluded[position] || !server.storage.listPage) return undefined;
    const pages: ServerPages = this.#servers.get(server.id) ?? { ranges: new Map(), drops: 0 };
    this.#servers.set(server.id, pages);
    const { drops } = pages;
    if (drops >= MAX_DROPS) return undefined;
    const offset = position % FILES_PER_RANGE;
    const listing = await this.#rangeAt(server, pages, position - offset).find(offset);
    return pages.drops === drops ? listing : undefined;
  }

  /** From now on, the servers are asked about this file. */
  exclude(storageIndex: string): void {
    const position = this.#positionOf(storageIndex);
    if (position >= 0) this.#isExcluded[position] = 1;
  }

  /** Forgets the pages of a server that has failed, or has lost a share since it gave them. */
  drop(server: string): void {
    const pages = this.#servers.get(server);
    if (!pages || pages.ranges.size === 0) return;
    pages.ranges.clear();
    pages.drops++;
  }

  #rangeAt(server: GridServer, { ranges }: ServerPages, first: number): BulkListingRange {
    const now = this.#deps.clock.now();
    const known = ranges.get(first);
    if (known && Math.abs(now - known.since) < MAX_AGE_MS) return known.range;
    const files = this.#files.slice(first, first + FILES_PER_RANGE);
    const range = new BulkListingRange(files, (start) => this.#deps.readPage(server, start));
    ranges.set(first, { range, since: now });
    return range;
  }

  /** It gives -1 for a file that is not expected. */
  #positionOf(storageIndex: string): number {
    const position = firstNotBelow(this.#files, (file) => file < storageIndex);
    return this.#files[position] === storageIndex ? position : -1;
  }
}
