import type { Listing, PageStart, SharePage } from '../storage/storage-server.js';

/**
 * Where most shares are of other files, pages gain little over a listing for each file. A range is
 * given up when this many pages have covered too few files on average.
 */
const TRIAL_PAGES = 3;
const MIN_FILES_PER_PAGE = 4;
const UNKNOWN_LENGTH = -1;

/** Resolves to undefined if the server fails. */
export type ReadPage = (start: PageStart) => Promise<SharePage | undefined>;

/**
 * What one server's pages say of a run of files. It reads pages as they are needed, begins each at
 * a wanted file, and keeps nothing of other files.
 */
export class BulkListingRange {
  readonly #files: readonly string[];
  readonly #readPage: ReadPage;
  /** For each file that is covered so far, where its entries end in the next two arrays. */
  readonly #ends: number[] = [];
  readonly #shares: number[] = [];
  readonly #lengths: number[] = [];
  /** Undefined once there is nothing more to read. */
  #next: PageStart | undefined;
  #pages = 0;
  #reading: Promise<void> | undefined;

  /** `files` are storage indexes, ascending. */
  constructor(files: readonly string[], readPage: ReadPage) {
    this.#files = files;
    this.#readPage = readPage;
    this.#next = this.#nextFile();
  }

  /** The listing of the file at an index. Undefined if the pages were given up before it. */
  async find(index: number): Promise<Listing | undefined> {
    while (index >= this.#ends.length && this.#next) {
      this.#reading ??= this.#read(this.#next).finally(() => (this.#reading = undefined));
      await this.#reading;
    }
    if (index >= this.#ends.length) return undefined;
    const bounds = [this.#ends[index - 1] ?? 0, this.#ends[index]];
    const shares = this.#shares.slice(...bounds);
    const lengths = this.#lengths.slice(...bounds);
    return lengths.includes(UNKNOWN_LENGTH) ? { shares } : { shares, lengths };
  }

  async #read(start: PageStart): Promise<void> {
    const page = await this.#readPage(start);
    const next = page && isInOrder(start, page) ? this.#take(page) : undefined;
    this.#pages++;
    const isWorthIt =
      this.#pages < TRIAL_PAGES || this.#ends.length >= this.#pages * MIN_FILES_PER_PAGE;
    this.#next = isWorthIt ? next : undefined;
  }

  /** Takes in a page, and returns where the next one begins. */
  #take({ shares, cursor }: SharePage): PageStart | undefined {
    for (const { storageIndex, share, length = UNKNOWN_LENGTH } of shares) {
      this.#coverWhile((file) => file < storageIndex);
      if (this.#files[this.#ends.length] !== storageIndex) continue;
      this.#shares.push(share);
      this.#lengths.push(length);
    }
    if (cursor === null) this.#coverWhile(() => true);
    const next = this.#nextFile();
    if (!next || cursor === null) return undefined;
    const last = shares.at(-1)?.storageIndex ?? next.storageIndex;
    return last === next.storageIndex ? { cursor } : next;
  }

  #coverWhile(isPassed: (file: string) => boolean): void {
    for (;;) {
      const file = this.#files[this.#ends.length];
      if (file === undefined || !isPassed(file)) return;
      this.#ends.push(this.#shares.length);
    }
  }

  #nextFile(): { storageIndex: string } | undefined {
    const storageIndex = this.#files[this.#ends.length];
    return storageIndex === undefined ? undefined : { storageIndex };
  }
}

/** A page that is out of order cannot show that a file's shares have ended. */
function isInOrder(start: PageStart, { shares }: SharePage): boolean {
  const first = 'storageIndex' in start ? start.storageIndex : '';
  return shares.every(
    ({ storageIndex }, at) => storageIndex >= (shares[at - 1]?.storageIndex ?? first),
  );
}
