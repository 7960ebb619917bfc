import { LRUCache } from 'lru-cache';
import type { Waybill } from '../../api/waybill.js';
import { CancelScope } from '../../base/cancel-scope.js';
import { ignoreError } from '../../base/ignore-error.js';
import { releaseBuffer } from '../../base/release-buffer.js';
import { Semaphore } from '../../base/semaphore.js';
import { WaybillError } from '../../errors.js';
import { contentSizeOf, formatCap, parseCap } from '../../format/cap.js';
import { readMember } from '../../runtime/read-content.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { TREE_LIMITS } from '../limits.js';
import { MAX_PARSED_DIRECTORY_BYTES, unpackListing, type DirectoryListing } from './listing.js';

const READ_CONCURRENCY = 8;
/** The stored size of all cached directories. Parsed, they take about three times as much. */
const CACHE_BYTES = 8 * 2 ** 20;
/** What caching a directory costs beyond its content. */
const OVERHEAD_BYTES = 256;

/** Downloads and parses the directories of a tree, a few at a time. */
export class DirectoryReader {
  readonly #waybill: Waybill;
  readonly #scope: CancelScope;
  readonly #reads = new Semaphore(READ_CONCURRENCY);
  readonly #cache = new LRUCache<string, Promise<DirectoryListing>>({ maxSize: CACHE_BYTES });
  /** A restore reads each directory twice, and many trees have only one that is too large to cache. */
  #lastLarge: { readonly cap: string; readonly listing: DirectoryListing } | undefined;

  constructor(waybill: Waybill, signal: AbortSignal | undefined) {
    this.#waybill = waybill;
    this.#scope = new CancelScope(signal);
  }

  /** `heldBytes` is the size of the directories above it. */
  async read(cap: string, heldBytes = 0): Promise<DirectoryListing> {
    if (heldBytes + directoryBytes(cap) > TREE_LIMITS.directoryBytes) {
      throw new WaybillError(
        'INVALID_DIRECTORY',
        `This directory and those above it pass the limit of ${TREE_LIMITS.directoryBytes} bytes. ` +
          'Take it by its own cap, if it is smaller than that.',
      );
    }
    this.readAhead(cap);
    const known = this.#lastLarge?.cap === cap ? this.#lastLarge.listing : this.#cache.get(cap);
    if (known) return known;
    this.#lastLarge = undefined;
    const listing = await this.#download(cap);
    this.#lastLarge = { cap, listing };
    return listing;
  }

  readAhead(cap: string): void {
    if (this.#cache.has(cap)) return;
    const bytes = directoryBytes(cap);
    if (bytes > MAX_PARSED_DIRECTORY_BYTES) return;
    const listing = this.#download(cap);
    listing.catch(ignoreError);
    this.#cache.set(cap, listing, { size: bytes + OVERHEAD_BYTES });
  }

  /** Stops what is being read ahead. */
  close(): void {
    this.#scope.cancel();
  }

  #download(text: string): Promise<DirectoryListing> {
    const { signal } = this.#scope;
    const cap = parseCap(text);
    return this.#reads.run(async () => {
      if ('data' in cap) return unpackListing(cap.data);
      if (!('pack' in cap)) {
        const chunks = this.#waybill.getStream(text, { signal });
        return unpackListing(await readWhole(chunks, cap.size));
      }
      const content = await readMember(runtimeOf(this.#waybill), cap, signal);
      return unpackListing(content, formatCap(cap.pack));
    });
  }
}

async function readWhole(chunks: AsyncIterable<Uint8Array>, size: number): Promise<Uint8Array> {
  const content = Buffer.alloc(size);
  let filled = 0;
  for await (const chunk of chunks) {
    content.set(chunk, filled);
    filled += chunk.length;
    releaseBuffer(chunk);
  }
  return content;
}

export function directoryBytes(cap: string): number {
  return contentSizeOf(parseCap(cap));
}
