import { createHash } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import type { Notes, Waybill } from '../index.js';
import type { Json } from '../base/json.js';

import { pathOnDisk } from './names.js';

/** What an earlier run stored from a path. */
export interface FileCacheEntry {
  /** Differs if the content may. */
  readonly stamp: string;
  readonly cap: string;
  /** Null for a literal cap, which needs no server. */
  readonly happiness: number | null;
  readonly confirmedAt: number;
  /** It was confirmed on these very servers, to these very demands. */
  readonly isOnThisGrid: boolean;
}

/** Remembers, in the journal, the cap that each path had. Losing it costs time and nothing else. */
export class FileCache {
  readonly #notes: Notes;
  readonly #encoding: string;
  readonly #grid: string;

  constructor(waybill: Waybill) {
    const { needed, total, segmentSize, happy, rules } = waybill.terms;
    const servers = waybill.servers.map(({ identity, zone, preferred, draining }) =>
      JSON.stringify([identity, zone ?? null, preferred ?? false, draining ?? false]),
    );
    this.#notes = waybill.notes('waybill/tree');
    this.#encoding = `${needed}/${total}/${segmentSize}`;
    this.#grid = digestOf(JSON.stringify([servers.sort(), happy, Object.entries(rules).sort()]));
  }

  /** What was stored in another encoding counts as unknown. */
  async find(paths: readonly Buffer[]): Promise<(FileCacheEntry | undefined)[]> {
    return (await this.#notes.get(paths.map(keyOf))).map((note) => this.#parse(note));
  }

  /** Every entry at or below a directory, a page at a time. */
  async *pagesBelow(root: Buffer): AsyncGenerator<FileCacheEntry[], void> {
    const [own] = await this.find([root]);
    if (own) yield [own];
    const prefix = keyOf(pathOnDisk(root, Buffer.alloc(0)));
    let page = await this.#notes.list({ prefix });
    while (page.length > 0) {
      yield page.flatMap(([, note]) => this.#parse(note) ?? []);
      page = await this.#notes.list({ prefix, after: page.at(-1)?.[0] });
    }
  }

  keep(path: Buffer, known: Omit<FileCacheEntry, 'isOnThisGrid'>): Promise<void> {
    const { stamp, cap, happiness, confirmedAt } = known;
    const note = [stamp, cap, happiness, confirmedAt, this.#encoding, this.#grid];
    return this.#notes.set(keyOf(path), note);
  }

  #parse(note: Json): FileCacheEntry | undefined {
    const [stamp, cap, happiness, confirmedAt, encoding, grid] = Object.values<Json>(
      Array.isArray(note) ? note : [],
    );
    if (typeof stamp !== 'string' || typeof cap !== 'string') return undefined;
    if (typeof confirmedAt !== 'number' || encoding !== this.#encoding) return undefined;
    if (typeof happiness !== 'number' && happiness !== null) return undefined;
    return { stamp, cap, happiness, confirmedAt, isOnThisGrid: grid === this.#grid };
  }
}

/** A program can put `mtime` back after it writes, but not `ctime`. */
export function stampOf({ size, mtimeNs, ctimeNs, ino }: BigIntStats): string {
  return [size, mtimeNs, ctimeNs, ino].map((number) => number.toString(36)).join('.');
}

export function digestOf(content: Uint8Array | string): string {
  return createHash('sha256').update(content).digest().toString('base64url', 0, 18);
}

/** One character a byte, so that paths that are not text differ too. */
function keyOf(path: Buffer): string {
  return path.toString('latin1');
}
