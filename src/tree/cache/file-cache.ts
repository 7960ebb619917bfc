import { createHash } from 'node:crypto';
import * as z from 'zod/mini';
import type { Notes } from '../../api/notes.js';
import type { Waybill } from '../../api/waybill.js';
import { ignoreError } from '../../base/ignore-error.js';
import type { Json } from '../../base/json.js';
import type { Note } from '../../journal/journal.js';
import { pathOnDisk, type DiskPath } from '../paths.js';

/** What an earlier run stored from a path, in an upload of its own or in its cap. */
export interface CachedFile {
  /** Differs if the content may. */
  readonly stamp: string;
  readonly cap: string;
  /** Null for a literal cap, which needs no server. */
  readonly happiness: number | null;
  readonly confirmedAt: number;
  /** It was confirmed on the same servers, with the same `happy` and placement rules. */
  readonly isOnThisGrid: boolean;
}

/** What an earlier run stored from a path in a pack. It counts only if that pack has a record. */
export interface MemberRecord {
  readonly stamp: string;
  readonly packId: string;
  readonly key: string;
  readonly offset: number;
  readonly size: number;
  readonly tag?: string | undefined;
}

export type CacheEntry = CachedFile | MemberRecord;

/* The stored forms. A file's last two fields are its encoding and a digest of its grid. A member
 * may end with its tag. */
const TEXT = z.string();
const NUMBER = z.number();
const FILE_NOTE = z.tuple([TEXT, TEXT, z.nullable(NUMBER), NUMBER, TEXT, TEXT]);
const MEMBER_NOTE = z.tuple([TEXT, TEXT, TEXT, NUMBER, NUMBER], TEXT);

/** This many changes are written in one transaction. */
const MAX_UNSAVED = 1024;

/** Remembers, in the journal, what each path was stored as. Losing it only costs time. */
export class FileCache {
  readonly #notes: Notes;
  readonly #omittedPrefix: string;
  readonly #encoding: string;
  readonly #grid: string;
  #unsaved: Note[] = [];
  #saving = Promise.resolve();

  /** Keys are paths, less a prefix that all of them have. */
  constructor(waybill: Waybill, name: string, omittedPrefix = '') {
    const { needed, total, segmentSize, happy, rules } = waybill.terms;
    const servers = waybill.servers.map(({ identity, zone, preferred, draining }) =>
      JSON.stringify([identity, zone ?? null, preferred ?? false, draining ?? false]),
    );
    this.#notes = waybill.notes(name);
    this.#omittedPrefix = omittedPrefix;
    this.#encoding = `${needed}/${total}/${segmentSize}`;
    this.#grid = digestOf(JSON.stringify([servers.sort(), happy, Object.entries(rules).sort()]));
  }

  /** What was stored in another encoding counts as unknown. */
  async find(paths: readonly DiskPath[]): Promise<(CacheEntry | undefined)[]> {
    const notes = await this.#notes.get(paths.map((path) => this.#keyOf(path)));
    return notes.map((note) => this.#parse(note));
  }

  /** Every entry at or below a directory, a page at a time. */
  async *pagesBelow(root: DiskPath): AsyncGenerator<[DiskPath, CacheEntry][], void> {
    const [own] = await this.find([root]);
    if (own) yield [[root, own]];
    yield* this.pages(this.#keyOf(pathOnDisk(root, '')));
  }

  /** Every entry whose key has a prefix, a page at a time. */
  async *pages(prefix = ''): AsyncGenerator<[DiskPath, CacheEntry][], void> {
    let page = await this.#notes.list({ prefix });
    while (page.length > 0) {
      const next = this.#notes.list({ prefix, after: page.at(-1)?.[0] });
      next.catch(ignoreError);
      yield page.flatMap(([key, note]): [DiskPath, CacheEntry][] => {
        const entry = this.#parse(note);
        return entry ? [[this.#omittedPrefix + key, entry]] : [];
      });
      page = await next;
    }
  }

  /** Sets an entry, or with null forgets it. The change is durable only after `save`. */
  set(path: DiskPath, entry: Omit<CachedFile, 'isOnThisGrid'> | MemberRecord | null): void {
    this.#unsaved.push([this.#keyOf(path), entry && this.#format(entry)]);
    // A failure is reported by the next call of `save`.
    if (this.#unsaved.length >= MAX_UNSAVED) this.save().catch(ignoreError);
  }

  /** Resolves once every change so far is durable. */
  save(): Promise<void> {
    if (this.#unsaved.length === 0) return this.#saving;
    const writing = this.#notes.setMany(this.#unsaved);
    this.#unsaved = [];
    return (this.#saving = Promise.all([this.#saving, writing]).then(() => undefined));
  }

  #keyOf(path: DiskPath): string {
    return path.slice(this.#omittedPrefix.length);
  }

  #format(entry: Omit<CachedFile, 'isOnThisGrid'> | MemberRecord): Json {
    return 'packId' in entry
      ? [
          entry.stamp,
          entry.packId,
          entry.key,
          entry.offset,
          entry.size,
          ...(entry.tag ? [entry.tag] : []),
        ]
      : [entry.stamp, entry.cap, entry.happiness, entry.confirmedAt, this.#encoding, this.#grid];
  }

  #parse(note: Json): CacheEntry | undefined {
    if (!Array.isArray(note)) return undefined;
    if (typeof note[2] === 'string') {
      const member = z.safeParse(MEMBER_NOTE, note).data;
      if (!member) return undefined;
      const [stamp, packId, key, offset, size, tag] = member;
      return { stamp, packId, key, offset, size, tag };
    }
    const file = z.safeParse(FILE_NOTE, note).data;
    if (file?.[4] !== this.#encoding) return undefined;
    const [stamp, cap, happiness, confirmedAt, , grid] = file;
    return { stamp, cap, happiness, confirmedAt, isOnThisGrid: grid === this.#grid };
  }
}

export function digestOf(content: Uint8Array | string): string {
  return createHash('sha256').update(content).digest().toString('base64url', 0, 18);
}
