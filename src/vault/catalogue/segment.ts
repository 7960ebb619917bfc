/*
 * A segment is a file of blocks, followed by an index. Each block is a deflated JSON list of entries
 * in the order of their keys. The index is a deflated JSON list of each block's first key and offset.
 */
import { buffer } from 'node:stream/consumers';
import { LRUCache } from 'lru-cache';
import * as z from 'zod/mini';
import type { Waybill } from '../../api/waybill.js';
import { firstNotBelow } from '../../base/arrays.js';
import type { Json } from '../../base/json.js';
import {
  deflateJson,
  inflateJson,
  parseVaultJson,
  type Entry,
  type Segment,
} from '../head/head.js';

const BLOCK_ENTRIES = 256;
/** Parsed blocks and indexes are cached up to this many entries in all. */
const CACHED_ENTRIES = 32_768;

type Index = readonly (readonly [firstKey: string, offset: number])[];

const BLOCK = z.array(z.tuple([z.string(), z.custom<Json>()]));
const INDEX = z.array(z.tuple([z.string(), z.int()]));

/** Makes the bytes of a segment from sorted entries. Its fields are final once the bytes have ended. */
export class SegmentEncoder {
  indexOffset = 0;
  entries = 0;

  async *encode(pages: AsyncIterable<readonly Entry[]>): AsyncGenerator<Uint8Array> {
    const index: [string, number][] = [];
    const encodeBlock = (block: readonly Entry[]): Uint8Array => {
      const bytes = deflateJson(block);
      index.push([block[0]?.[0] ?? '', this.indexOffset]);
      this.indexOffset += bytes.length;
      this.entries += block.length;
      return bytes;
    };
    let block: Entry[] = [];
    for await (const page of pages) {
      for (const entry of page) {
        if (block.push(entry) < BLOCK_ENTRIES) continue;
        yield encodeBlock(block);
        block = [];
      }
    }
    if (block.length > 0) yield encodeBlock(block);
    yield deflateJson(index);
  }
}

/** Reads segments by range, so that opening a vault costs the same however large it is. */
export class CatalogueReader {
  readonly #waybill: Waybill;
  readonly #indexes = new LRUCache<string, Index>({ max: 64 });
  readonly #blocks = new LRUCache<string, readonly Entry[]>({
    maxSize: CACHED_ENTRIES,
    sizeCalculation: (block) => Math.max(1, block.length),
  });

  constructor(waybill: Waybill) {
    this.#waybill = waybill;
  }

  /** The entries whose keys lie from `from` up to `to`, a block at a time. */
  async *scan(segment: Segment, from: string, to: string): AsyncGenerator<readonly Entry[], void> {
    const index = await this.#index(segment);
    const first = Math.max(0, lowerBound(index, `${from}\0`) - 1);
    for (let number = first; (index[number]?.[0] ?? to) < to; number++) {
      const offset = index[number]?.[1] ?? 0;
      const block = await this.#block(
        segment,
        offset,
        index[number + 1]?.[1] ?? segment.indexOffset,
      );
      yield block.slice(lowerBound(block, from), lowerBound(block, to));
    }
  }

  async #index({ cap, indexOffset }: Segment): Promise<Index> {
    const index =
      this.#indexes.get(cap) ?? parseVaultJson(INDEX, await this.#read(cap, indexOffset));
    this.#indexes.set(cap, index);
    return index;
  }

  async #block({ cap }: Segment, offset: number, end: number): Promise<readonly Entry[]> {
    const key = `${cap} ${offset}`;
    const block =
      this.#blocks.get(key) ?? parseVaultJson(BLOCK, await this.#read(cap, offset, end - offset));
    this.#blocks.set(key, block);
    return block;
  }

  async #read(cap: string, offset: number, length?: number): Promise<unknown> {
    return inflateJson(await buffer(this.#waybill.getStream(cap, { offset, length })));
  }
}

/** The position of the first row whose key is not below this one. */
export function lowerBound(
  rows: readonly (readonly [string, ...unknown[]])[],
  key: string,
): number {
  return firstNotBelow(rows, (row) => row[0] < key);
}
