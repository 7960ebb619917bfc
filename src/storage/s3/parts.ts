import { CONTAINER_HEADER_BYTES } from '../share-container.js';
import type { ByteRange } from '../storage-server.js';

const MIB = 2 ** 20;
const MIN_PART_BYTES = 5 * MIB;
const MAX_PART_BYTES = 5 * 2 ** 30;
export const MAX_PARTS = 10_000;
/** The largest share that fits in an object of 5 TiB, which is the limit of most servers. */
export const MAX_SHARE_BYTES = 5 * 2 ** 40 - CONTAINER_HEADER_BYTES;

/** The largest share for a server that takes so many parts. */
export function maxShareBytes(maxParts: number): number {
  return Math.min(MAX_SHARE_BYTES, maxParts * MAX_PART_BYTES - CONTAINER_HEADER_BYTES);
}

/** A part, and the bytes of the share that it holds. The first also holds the container's header. */
export interface Part extends ByteRange {
  /** From 1. */
  readonly number: number;
  readonly storedBytes: number;
}

/**
 * How a share is split into parts. They are as small as S3 allows, because a crash loses the part
 * in flight. All but the last have the same stored size, which some servers require. If this layout
 * changed, unfinished uploads would have to start again.
 */
export class PartPlan {
  readonly count: number;
  readonly #partBytes: number;
  readonly #objectBytes: number;

  constructor(shareBytes: number, maxParts = MAX_PARTS) {
    this.#objectBytes = CONTAINER_HEADER_BYTES + shareBytes;
    const fittingBytes = Math.ceil(this.#objectBytes / maxParts / MIB) * MIB;
    this.#partBytes = Math.max(MIN_PART_BYTES, fittingBytes);
    this.count = Math.ceil(this.#objectBytes / this.#partBytes);
  }

  part(number: number): Part {
    const start = (number - 1) * this.#partBytes;
    const end = Math.min(start + this.#partBytes, this.#objectBytes);
    const offset = Math.max(0, start - CONTAINER_HEADER_BYTES);
    const length = end - CONTAINER_HEADER_BYTES - offset;
    return { number, offset, length, storedBytes: end - start };
  }

  /** The part that holds a byte of the share. */
  partAt(offset: number): Part {
    return this.part(Math.floor((CONTAINER_HEADER_BYTES + offset) / this.#partBytes) + 1);
  }
}
