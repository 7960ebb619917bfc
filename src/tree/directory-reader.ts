import { buffer } from 'node:stream/consumers';
import { LRUCache } from 'lru-cache';
import { readMember } from '../api/get.js';
import { runtimeOf } from '../api/runtime.js';
import { CancelScope } from '../base/cancel-scope.js';
import { Semaphore } from '../base/semaphore.js';
import { WaybillError } from '../errors.js';
import { contentSizeOf, formatCap, parseCap } from '../format/cap.js';
import type { Waybill } from '../index.js';
import { TREE_LIMITS } from './limits.js';
import { unpackListing, type DirectoryListing } from './listing.js';

const READ_CONCURRENCY = 8;
/** Directories up to this stored size are read ahead and cached. */
const MAX_CACHED_DIRECTORY_BYTES = 2 ** 20;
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
    return this.#cache.get(cap) ?? this.#download(cap);
  }

  readAhead(cap: string): void {
    if (this.#cache.has(cap)) return;
    const bytes = directoryBytes(cap);
    if (bytes > MAX_CACHED_DIRECTORY_BYTES) return;
    const listing = this.#download(cap);
    listing.catch(() => undefined);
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
      if (!('pack' in cap))
        return unpackListing(await buffer(this.#waybill.getStream(text, { signal })));
      const content = await readMember(runtimeOf(this.#waybill), cap, signal);
      return unpackListing(content, formatCap(cap.pack));
    });
  }
}

export function directoryBytes(cap: string): number {
  return contentSizeOf(parseCap(cap));
}
