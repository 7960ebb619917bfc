import type { Json } from '../../base/json.js';
import { compareKeys, type Entry, type Head, type Segment } from '../head/head.js';
import { lowerBound, type CatalogueGaps, type CatalogueReader } from './segment.js';

/** Keys have one character for each byte, so this sorts after every key that has a prefix. */
export const END_OF_PREFIX = '\u0100';

type Pages = AsyncIterator<readonly Entry[], void> | Iterator<readonly Entry[], void>;

/** The catalogue as of one head: a sorted map that never changes. */
export class Snapshot {
  readonly #reader: CatalogueReader;
  readonly #gaps: CatalogueGaps | undefined;

  /** Given `gaps`, it passes over what it cannot read. */
  constructor(
    readonly head: Head,
    reader: CatalogueReader,
    gaps?: CatalogueGaps,
  ) {
    this.#reader = reader;
    this.#gaps = gaps;
  }

  /** The value of a key, or null. */
  async get(key: string): Promise<Json> {
    const { tail, segments } = this.head;
    const [foundKey, value = null] = tail[lowerBound(tail, key)] ?? [];
    if (foundKey === key) return value;
    for (const segment of segments.toReversed()) {
      for await (const [entry] of this.#reader.scan(segment, key, `${key}\0`, this.#gaps)) {
        if (entry) return entry[1];
      }
    }
    return null;
  }

  /**
   * The first entry with a prefix in the newest part of the catalogue that has one. It reads no
   * older part, so it suits keys of which the newest sort first.
   */
  async newest(prefix: string): Promise<Entry | undefined> {
    const to = prefix + END_OF_PREFIX;
    const hidden = new Set<string>();
    for (const pages of this.#parts(this.head.segments, prefix, to).reverse()) {
      for (let page = await nextPage(pages); page.length > 0; page = await nextPage(pages)) {
        for (const [key, value] of page) {
          if (value === null) hidden.add(key);
          else if (!hidden.has(key)) return [key, value];
        }
      }
    }
    return undefined;
  }

  /** The entries whose keys have a prefix and are not below `from`, in order, a page at a time. */
  async *scan(prefix: string, from = prefix): AsyncGenerator<readonly Entry[], void> {
    for await (const page of this.merge(this.head.segments, from, prefix + END_OF_PREFIX)) {
      yield page.filter(([, value]) => value !== null);
    }
  }

  /** Merges the tail with these segments, oldest first. It keeps the entries that hide a key. */
  async *merge(
    segments: readonly Segment[],
    from = '',
    to = END_OF_PREFIX,
  ): AsyncGenerator<readonly Entry[], void> {
    const parts = this.#parts(segments, from, to);
    let cursors = parts.map((pages) => ({ pages, page: [] as readonly Entry[] }));
    for (;;) {
      await Promise.all(
        cursors.map(async (cursor) => {
          if (cursor.page.length === 0) cursor.page = await nextPage(cursor.pages);
        }),
      );
      cursors = cursors.filter(({ page }) => page.length > 0);
      // Every source has given all of its keys up to the lowest of the pages' last keys.
      const [last] = cursors.map(({ page }) => page.at(-1)?.[0] ?? '').sort(compareKeys);
      if (last === undefined) return;
      const merged = new Map<string, Json>();
      for (const cursor of cursors) {
        const count = lowerBound(cursor.page, `${last}\0`);
        for (const [key, value] of cursor.page.slice(0, count)) merged.set(key, value);
        cursor.page = cursor.page.slice(count);
      }
      yield [...merged].sort(([a], [b]) => compareKeys(a, b));
    }
  }

  /** A range of each segment, and then of the tail. Nothing is read until a page is asked for. */
  #parts(segments: readonly Segment[], from: string, to: string): Pages[] {
    const { tail } = this.head;
    const newest = tail.slice(lowerBound(tail, from), lowerBound(tail, to));
    return [
      ...segments.map((segment) => this.#reader.scan(segment, from, to, this.#gaps)),
      [newest.map(([key, value]): Entry => [key, value])].values(),
    ];
  }
}

/** The next page that has entries, or an empty one at the end. */
async function nextPage(pages: Pages): Promise<readonly Entry[]> {
  for (let next = await pages.next(); !next.done; next = await pages.next()) {
    if (next.value.length > 0) return next.value;
  }
  return [];
}
