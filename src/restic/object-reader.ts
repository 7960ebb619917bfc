import type { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import { hasCode } from '../errors.js';
import type { Waybill } from '../index.js';
import type { Vault, VaultObject } from '../vault/index.js';
import { HttpError } from './http-error.js';

const CACHED_OBJECTS = 4096;

/** A range of an object, whose first bytes have been read already. */
export interface Download {
  readonly size: number;
  readonly offset: number;
  readonly length: number;
  readonly chunks: AsyncIterable<Uint8Array>;
}

/** Reads ranges of restic's files. */
export class ObjectReader {
  readonly #waybill: Waybill;
  readonly #vault: Vault;
  /** A pack's name is its hash, so any cap that it ever had gives the right bytes or none. */
  readonly #packs = new LRUCache<string, VaultObject>({ max: CACHED_OBJECTS });

  constructor(waybill: Waybill, vault: Vault) {
    this.#waybill = waybill;
    this.#vault = vault;
  }

  async stat(name: string): Promise<VaultObject> {
    const object = await this.#vault.stat(name);
    if (object?.type === 'file') return object;
    this.forget(name);
    throw new HttpError(404, 'There is no such file.');
  }

  forget(name: string): void {
    this.#packs.delete(name);
  }

  /** It rejects before anything is sent if the file cannot be opened, so that the status can say so. */
  async open(
    name: string,
    isPack: boolean,
    range: string | undefined,
    signal: AbortSignal,
  ): Promise<Download> {
    const cached = this.#packs.get(name);
    try {
      if (cached) return await this.#start(cached, range, signal);
    } catch (error) {
      if (!hasCode(error, 'UNRECOVERABLE')) throw error;
    }
    const object = await this.stat(name);
    if (isPack) this.#packs.set(name, object);
    return this.#start(object, range, signal);
  }

  async #start(
    { cap, size }: VaultObject,
    range: string | undefined,
    signal: AbortSignal,
  ): Promise<Download> {
    const { offset, length } = parseRange(range, size);
    const stream: Readable & AsyncIterable<Uint8Array> = this.#waybill.getStream(cap, {
      offset,
      length,
      signal,
    });
    const iterator: AsyncIterator<Uint8Array> = stream[Symbol.asyncIterator]();
    const first = await iterator.next();
    async function* chunks(): AsyncGenerator<Uint8Array> {
      try {
        for (let next = first; !next.done; next = await iterator.next()) yield next.value;
      } finally {
        stream.destroy();
      }
    }
    return { size, offset, length, chunks: chunks() };
  }
}

/** A range that passes the end is cut there. */
export function parseRange(
  header: string | undefined,
  size: number,
): { offset: number; length: number } {
  if (header === undefined || (header === 'bytes=0-' && size === 0)) {
    return { offset: 0, length: size };
  }
  const [, first, last] = /^bytes=(\d{0,15})-(\d{0,15})$/.exec(header) ?? [];
  const offset = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  if (offset < end) return { offset, length: end - offset };
  throw new HttpError(416, `The file has ${size} bytes, and so not that range.`);
}
