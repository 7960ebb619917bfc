import type { KeyObject } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { formatMemberCap, LITERAL_MAX_BYTES, type MemberCap } from '../format/cap.js';
import { MAX_MEMBER_BYTES } from '../format/pack.js';
import { DEFAULT_PACK_BYTES, PackWriter, type Member } from '../pack/pack-writer.js';
import { literal, type ContentStore } from './content-store.js';
import type { SourceEntry } from './directory-scanner.js';
import { digestOf, type FileCache } from './file-cache.js';
import { packListing, type Attributes, type NewChild } from './listing.js';
import type { PackIndex, PackKind } from './pack-index.js';
import type { StoreResult } from './results.js';

/** Directories are read out of order and are small, so larger packs of them would only cost memory. */
const PACK_BYTES = { files: DEFAULT_PACK_BYTES, directories: 4 * 2 ** 20 };

/** A directory in a pack. That pack may still be open, so that the directory has no cap yet. */
export type PackedDirectory = Member<StoreResult>;

/** An entry of a directory that is about to be stored. */
export interface PendingChild extends Omit<NewChild, 'cap'> {
  readonly content: string | PackedDirectory;
}

export interface PackStoreDeps {
  readonly store: ContentStore;
  readonly cache: FileCache;
  readonly index: PackIndex;
  readonly secret: KeyObject;
  readonly segmentSize: number;
  /** The tree's directory, for the labels of its packs. */
  readonly rootName: string;
  readonly clock: Clock;
  readonly signal: AbortSignal;
}

/** What a pack holds, for its label and its record. */
interface PackContents {
  readonly firstPath: string;
  bytes: number;
}

/**
 * Stores a tree's small files and its directories in packs. Packs close by size alone, and files
 * are added in the order of the walk. So the run after a crash builds the same packs again, and
 * goes on with their unfinished uploads.
 */
export class PackStore {
  readonly files: PackWriter<StoreResult>;
  readonly directories: PackWriter<StoreResult>;
  readonly #deps: PackStoreDeps;
  readonly #contents = new Map<string, PackContents>();

  constructor(deps: PackStoreDeps) {
    this.#deps = deps;
    this.files = this.#openWriter('files');
    this.directories = this.#openWriter('directories');
  }

  /** What an earlier run stored of a small file, if the file is unchanged and its pack is usable. */
  reuseFile({ stats, cached }: SourceEntry): StoreResult | undefined {
    if (cached?.stamp !== stats.stamp) return undefined;
    if (!('packId' in cached)) {
      const literalFields = { id: null, happiness: null, confirmedAt: null, bytesSent: 0 };
      const isLiteral = cached.happiness === null;
      return isLiteral ? { cap: cached.cap, action: 'unchanged', ...literalFields } : undefined;
    }
    const pack = this.#deps.index.usable(cached.packId);
    return pack && memberResult('PACK', cached, pack);
  }

  /** Adds a file's content to the open pack. It resolves once that pack is confirmed. */
  async addFile(entry: SourceEntry, content: Uint8Array): Promise<StoreResult> {
    const { stamp } = entry.stats;
    if (content.length <= LITERAL_MAX_BYTES) {
      const result = literal('LIT', content);
      this.#deps.cache.set(entry.location, { ...result, stamp, confirmedAt: 0 });
      return result;
    }
    const member = this.#add(this.files, entry, stamp, content);
    return memberResult('PACK', member, await member.pack.stored);
  }

  /** Adds a directory to the open pack, unless it is unchanged, empty or too large for a member. */
  async addDirectory(
    entry: SourceEntry,
    children: readonly PendingChild[],
    rootAttributes: Attributes | undefined,
  ): Promise<PackedDirectory | StoreResult> {
    const { cached } = entry;
    const stamp = `${entry.stats.stamp}/${digestOfChildren(children)}`;
    if (cached?.stamp === stamp && 'packId' in cached) {
      const stored = this.#deps.index.usable(cached.packId);
      if (stored)
        return { ...cached, pack: { id: cached.packId, stored: Promise.resolve(stored) } };
    }
    await this.directories.waitForRoom();
    for (;;) {
      const { openPack } = this.directories;
      const listed = await this.#withCaps(children, openPack?.id);
      // Relative caps are right only in the pack that was open when they were made.
      if (openPack && openPack !== this.directories.openPack) continue;
      const bytes = packListing(listed, rootAttributes);
      if (bytes.length > LITERAL_MAX_BYTES && bytes.length <= MAX_MEMBER_BYTES) {
        return this.#add(this.directories, entry, stamp, bytes);
      }
      const isRelative = children.some(
        ({ content }) => typeof content !== 'string' && content.pack === openPack,
      );
      if (!isRelative) return this.#deps.store.storeDirectory(entry, bytes, stamp);
      this.directories.closePack();
    }
  }

  /** Gives each child its cap. A directory in the open pack gets a relative one. */
  async #withCaps(children: readonly PendingChild[], openId?: string): Promise<NewChild[]> {
    const listed: NewChild[] = [];
    for (const { name, isLink, attributes, content } of children) {
      let cap = content;
      if (typeof cap !== 'string') {
        const packCap = cap.pack.id === openId ? undefined : (await cap.pack.stored).cap;
        cap = formatMemberCap('DIR2-PACK', cap, packCap);
      }
      listed.push({ name, isLink, attributes, cap });
    }
    return listed;
  }

  #add(
    writer: PackWriter<StoreResult>,
    { location, path }: SourceEntry,
    stamp: string,
    content: Uint8Array,
  ): Member<StoreResult> {
    const member = writer.add(content);
    const { pack, key, offset, size } = member;
    const contents = this.#contents.get(pack.id) ?? { firstPath: path, bytes: 0 };
    contents.bytes += size;
    this.#contents.set(pack.id, contents);
    this.#deps.cache.set(location, { stamp, packId: pack.id, key, offset, size });
    return member;
  }

  #openWriter(kind: PackKind): PackWriter<StoreResult> {
    const { secret, clock, signal } = this.#deps;
    return new PackWriter({
      ...{ secret, clock, signal, packBytes: PACK_BYTES[kind], maxDelayMs: Infinity },
      upload: (bytes, id) => this.#upload(kind, bytes, id),
    });
  }

  async #upload(
    kind: PackKind,
    bytes: Uint8Array,
    id: string,
  ): Promise<{ stored: Promise<StoreResult> }> {
    const { store, cache, index, rootName, segmentSize } = this.#deps;
    // The member that filled the pack is recorded just after the pack closes.
    await Promise.resolve();
    const { firstPath = '.', bytes: contentBytes = 0 } = this.#contents.get(id) ?? {};
    this.#contents.delete(id);
    const label = `${rootName} (a pack of ${kind}, from ${firstPath})`;
    const { stored } = await store.startUpload({ bytes, label, segmentSize }, 'pack');
    return {
      stored: stored.then(async (upload) => {
        await Promise.all([cache.save(), index.add(id, kind, contentBytes, upload)]);
        return upload.result;
      }),
    };
  }
}

/** The result of a member. The bytes sent are counted for the pack, and not for its members. */
export function memberResult(
  kind: MemberCap['kind'],
  member: Omit<Member<StoreResult>, 'pack'>,
  { cap, action, id, happiness, confirmedAt }: StoreResult,
): StoreResult {
  const memberCap = formatMemberCap(kind, member, cap);
  return { cap: memberCap, action, id, happiness, confirmedAt, bytesSent: 0 };
}

/** Differs if the stored form of the directory would, wherever that is stored. */
function digestOfChildren(children: readonly PendingChild[]): string {
  const lines = children.map(({ name, attributes, content }) => {
    const place = typeof content === 'string' ? content : `${content.pack.id}:${content.offset}`;
    return `${name}\0${attributes.mtime}\0${attributes.st_mode}\0${place}\0`;
  });
  return digestOf(lines.join(''));
}
