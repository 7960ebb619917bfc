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
import { asWaybillError, hasCode, WaybillError } from '../../errors.js';
import { salvageCommand } from '../head/head-errors.js';
import type { Entry, Segment } from '../head/head.js';
import { deflateJson, inflateJson, parseVaultJson } from '../vault-json.js';

const BLOCK_ENTRIES = 256;
/** A block ends early once its entries have about this many bytes. */
const BLOCK_BYTES = 256 * 1024;
/** After this many unreadable blocks in a row, the rest of a segment is taken to be lost too. */
const MAX_FAILED_BLOCKS = 3;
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
    let blockBytes = 0;
    for await (const page of pages) {
      for (const entry of page) {
        block.push(entry);
        blockBytes += JSON.stringify(entry).length;
        if (block.length < BLOCK_ENTRIES && blockBytes < BLOCK_BYTES) continue;
        yield encodeBlock(block);
        block = [];
        blockBytes = 0;
      }
    }
    if (block.length > 0) yield encodeBlock(block);
    yield deflateJson(index);
  }
}

/** A part of the catalogue cannot be read. */
export class CatalogueError extends WaybillError {
  constructor(vault: string, cause: WaybillError) {
    const problem =
      `A file of the catalogue of the vault "${vault}" cannot be read, so the names in it are ` +
      `unknown. Bring its servers back. If it is lost for good, ${salvageCommand(vault)} keeps all ` +
      `other names.\n  ${cause.message}`;
    super('UNRECOVERABLE', problem, { cause });
  }
}

/** The parts of segments that a reader has found unreadable, and passes over. */
export type CatalogueGaps = Set<string>;

/** Reads segments by range, so that opening a vault costs the same however large it is. */
export class CatalogueReader {
  readonly #waybill: Waybill;
  readonly #vault: string;
  readonly #indexes = new LRUCache<string, Index>({ max: 64 });
  readonly #blocks = new LRUCache<string, readonly Entry[]>({
    maxSize: CACHED_ENTRIES,
    sizeCalculation: (block) => Math.max(1, block.length),
  });

  constructor(waybill: Waybill, vault: string) {
    this.#vault = vault;
    this.#waybill = waybill;
  }

  /**
   * The entries whose keys lie from `from` up to `to`, a block at a time. Given `gaps`, it adds to
   * them what it cannot read, and goes on.
   */
  async *scan(
    segment: Segment,
    from: string,
    to: string,
    gaps?: CatalogueGaps,
  ): AsyncGenerator<readonly Entry[], void> {
    const { cap, indexOffset } = segment;
    const index = (await unlessGap(gaps, cap, () => this.#index(segment))) ?? [];
    const first = Math.max(0, lowerBound(index, `${from}\0`) - 1);
    let failures = 0;
    for (let number = first; (index[number]?.[0] ?? to) < to; number++) {
      const offset = index[number]?.[1] ?? 0;
      const end = index[number + 1]?.[1] ?? indexOffset;
      const block = await unlessGap(gaps, `${cap} ${offset}`, () =>
        this.#block(segment, offset, end),
      );
      failures = block ? 0 : failures + 1;
      if (failures === MAX_FAILED_BLOCKS) return;
      if (block) yield block.slice(lowerBound(block, from), lowerBound(block, to));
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
    try {
      return inflateJson(await buffer(this.#waybill.getStream(cap, { offset, length })));
    } catch (error) {
      if (!hasCode(error, 'UNRECOVERABLE')) throw error;
      throw new CatalogueError(this.#vault, asWaybillError(error));
    }
  }
}

async function unlessGap<T>(
  gaps: CatalogueGaps | undefined,
  part: string,
  read: () => Promise<T>,
): Promise<T | undefined> {
  if (gaps?.has(part)) return undefined;
  try {
    return await read();
  } catch (error) {
    if (!gaps || !(error instanceof CatalogueError)) throw error;
    gaps.add(part);
    return undefined;
  }
}

/** The position of the first row whose key is not below this one. */
export function lowerBound(
  rows: readonly (readonly [string, ...unknown[]])[],
  key: string,
): number {
  return firstNotBelow(rows, (row) => row[0] < key);
}
