import { buffer } from 'node:stream/consumers';
import { WaybillError } from '../errors.js';
import { CancelScope } from '../base/cancel-scope.js';
import { parseCap } from '../format/cap.js';
import { Semaphore } from '../base/semaphore.js';
import type { Waybill } from '../index.js';
import { TREE_LIMITS } from './limits.js';
import { unpackListing, type DirectoryListing } from './listing.js';

const READ_CONCURRENCY = 8;
/** Directories up to this size are read ahead, and the latest so many bytes of them are kept. */
const SMALL_BYTES = 2 ** 20;
const KEPT_BYTES = 16 * 2 ** 20;
/** What keeping one costs beyond its content. */
const OVERHEAD_BYTES = 512;

/** Downloads the directories of a tree, a few at a time. */
export class DirectoryReader {
  readonly #waybill: Waybill;
  readonly #scope: CancelScope;
  readonly #reads = new Semaphore(READ_CONCURRENCY);
  readonly #kept = new Map<string, Promise<Uint8Array>>();
  #keptBytes = 0;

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
    return unpackListing(await (this.#kept.get(cap) ?? this.#download(cap)));
  }

  readAhead(cap: string): void {
    const bytes = directoryBytes(cap);
    if (bytes > SMALL_BYTES || this.#kept.has(cap)) return;
    const content = this.#download(cap);
    content.catch(() => undefined);
    this.#kept.set(cap, content);
    this.#keptBytes += bytes + OVERHEAD_BYTES;
    for (const oldest of this.#kept.keys()) {
      if (this.#keptBytes <= KEPT_BYTES) return;
      this.#kept.delete(oldest);
      this.#keptBytes -= directoryBytes(oldest) + OVERHEAD_BYTES;
    }
  }

  /** Stops what is being read ahead. */
  close(): void {
    this.#scope.cancel();
  }

  #download(cap: string): Promise<Uint8Array> {
    const { signal } = this.#scope;
    return this.#reads.run(() => buffer(this.#waybill.getStream(cap, { signal })));
  }
}

export function directoryBytes(text: string): number {
  const cap = parseCap(text);
  return 'data' in cap ? cap.data.length : cap.size;
}
