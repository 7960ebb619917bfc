import type { KeyObject } from 'node:crypto';
import type { Clock } from '../../base/clock.js';
import { releaseBuffer } from '../../base/release-buffer.js';
import { toBase32 } from '../../format/base32.js';
import { formatMemberCap, LITERAL_MAX_BYTES, type MemberCap } from '../../format/cap.js';
import { MAX_MEMBER_BYTES, memberKeyOf } from '../../format/pack.js';
import { DEFAULT_PACK_BYTES, PackWriter, type Member } from '../../pack/pack-writer.js';
import { digestOf, type FileCache } from '../cache/file-cache.js';
import type { PackIndex, PackKind } from '../cache/pack-index.js';
import type { SourceStats } from '../disk/source-stats.js';
import type { StoreResult } from '../results.js';
import type { CacheableEntry, SourceEntry, SourcePlace } from '../scan/directory-scanner.js';
import { literal, type ContentStore, type FileResult } from './content-store.js';
import type { ListingBuilder, PackedDirectory } from './listing-builder.js';

/** Directories are read out of order and are small, so larger packs of them would only cost memory. */
const PACK_BYTES = { files: DEFAULT_PACK_BYTES, directories: 4 * 2 ** 20 };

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
  reuseFile({ stats, cached }: SourceEntry): FileResult | undefined {
    if (cached?.stamp !== stats.stamp) return undefined;
    if (!('packId' in cached)) {
      if (cached.happiness !== null) return undefined;
      const literalFields = { id: null, happiness: null, confirmedAt: null, bytesSent: 0 };
      const result = { cap: cached.cap, action: 'unchanged', ...literalFields } as const;
      return { result, stats, changedWhileRead: false };
    }
    const pack = this.#deps.index.usable(cached.packId);
    const result = pack && memberResult('PACK', cached, pack);
    return result && { result, stats, changedWhileRead: false, tag: cached.tag };
  }

  /** Adds a file's content to the open pack. It resolves once that pack is confirmed. */
  async addFile(entry: SourceEntry, content: Uint8Array): Promise<FileResult> {
    const { stats, cached } = entry;
    const { stamp } = stats;
    if (content.length <= LITERAL_MAX_BYTES) {
      const result = literal('LIT', content);
      this.#deps.cache.set(entry.location, { ...result, stamp, confirmedAt: 0 });
      return { result, stats, changedWhileRead: false };
    }
    // A forced run reads files that are in a pack already.
    const reused = this.reuseFile(entry);
    const oldKey = cached && 'key' in cached && cached.key;
    if (reused && oldKey === toBase32(memberKeyOf(this.#deps.secret, content))) return reused;
    const member = this.#add(this.files, entry, stamp, content);
    return resultOnceStored(member, stats);
  }

  /** Adds a directory to the open pack, unless it is unchanged, empty or too large for a member. */
  async addDirectory(
    entry: CacheableEntry,
    listing: ListingBuilder,
  ): Promise<PackedDirectory | StoreResult> {
    const { cached } = entry;
    const stamp = `${entry.stats.stamp}/${digestOfListing(listing)}`;
    if (cached?.stamp === stamp && 'packId' in cached) {
      const stored = this.#deps.index.usable(cached.packId);
      if (stored) {
        return { ...cached, pack: { id: cached.packId, stored: Promise.resolve(stored) } };
      }
    }
    await this.directories.waitForRoom();
    const packs = new Set(listing.packedDirectories().map(({ pack }) => pack));
    for (;;) {
      const { openPack } = this.directories;
      // A directory in the open pack gets a relative cap.
      const packCaps = new Map<string, string>();
      for (const pack of packs) {
        if (pack !== openPack) packCaps.set(pack.id, (await pack.stored).cap);
      }
      // Relative caps are right only in the pack that was open when they were made.
      if (openPack && openPack !== this.directories.openPack) continue;
      const bytes = listing.pack((child) =>
        formatMemberCap('DIR2-PACK', child, packCaps.get(child.pack.id)),
      );
      if (bytes.length > LITERAL_MAX_BYTES && bytes.length <= MAX_MEMBER_BYTES) {
        const member = this.#add(this.directories, entry, stamp, bytes);
        releaseBuffer(bytes);
        return member;
      }
      const isRelative = openPack !== undefined && packs.has(openPack);
      if (!isRelative) {
        listing.release();
        return this.#deps.store.storeDirectory(entry, bytes, stamp);
      }
      releaseBuffer(bytes);
      this.directories.closePack();
    }
  }

  #add(
    writer: PackWriter<StoreResult>,
    { location, path }: SourcePlace,
    stamp: string,
    content: Uint8Array,
  ): Member<StoreResult> {
    return writer.add(content, ({ pack, key, offset, size, tag }) => {
      const contents = this.#contents.get(pack.id) ?? { firstPath: path, bytes: 0 };
      contents.bytes += size;
      this.#contents.set(pack.id, contents);
      this.#deps.cache.set(location, { stamp, packId: pack.id, key, offset, size, tag });
    });
  }

  #openWriter(kind: PackKind): PackWriter<StoreResult> {
    const { secret, clock, signal } = this.#deps;
    return new PackWriter({
      secret,
      clock,
      signal,
      packBytes: PACK_BYTES[kind],
      maxDelayMs: Infinity,
      upload: (bytes, id) => this.#upload(kind, bytes, id),
    });
  }

  async #upload(
    kind: PackKind,
    bytes: Uint8Array,
    id: string,
  ): Promise<{ stored: Promise<StoreResult> }> {
    const { store, cache, index, rootName, segmentSize } = this.#deps;
    const { firstPath = '.', bytes: contentBytes = 0 } = this.#contents.get(id) ?? {};
    this.#contents.delete(id);
    const label = `${rootName} (a pack of ${kind}, from ${firstPath})`;
    const { stored } = await store.startUpload(
      { bytes, label, segmentSize },
      'pack',
      kind === 'files' ? contentBytes : 0,
    );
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

/** This is a function of its own so that the file's content is not held while its pack uploads. */
async function resultOnceStored(
  member: Member<StoreResult>,
  stats: SourceStats,
): Promise<FileResult> {
  const result = memberResult('PACK', member, await member.pack.stored);
  return { result, stats, changedWhileRead: false, tag: member.tag };
}

/** Differs if the stored form of the directory would, wherever that is stored. */
function digestOfListing(listing: ListingBuilder): string {
  const bytes = listing.pack(({ pack, offset }) => `${pack.id}:${offset}`);
  const digest = digestOf(bytes);
  releaseBuffer(bytes);
  return digest;
}
