import type { Json } from '../../base/json.js';
import { asWaybillError, type WaybillError } from '../../errors.js';
import { DirectoryPacker, type DirectoryEntry } from '../../format/directory.js';
import { isSameOwner } from '../../output/file-attributes.js';
import type { Member } from '../../pack/pack-writer.js';
import type { SourceStats } from '../disk/source-stats.js';
import { bytesOf, exactNameOf, withStoredNames, type DiskPath } from '../paths.js';
import type { StoreResult } from '../results.js';

/** Later entries go without tags, so that a million of them fit in the limit on a directory's size. */
const MAX_TAGGED_ENTRIES = 250_000;

/** A directory in a pack. That pack may still be open, so that the directory has no cap yet. */
export type PackedDirectory = Member<StoreResult>;

/** What a directory records of an entry. */
export type StoredStats = Pick<SourceStats, 'type' | 'mtime' | 'mode' | 'uid' | 'gid'>;

/** An entry on its way into a directory. A link's cap is a literal that holds its target. */
export interface NewChild {
  readonly name: DiskPath;
  readonly stats: StoredStats;
  readonly content: string | PackedDirectory;
  /** The same for all the names of one file. */
  readonly hardLink?: string | undefined;
  readonly tag?: string | undefined;
  readonly isTorn?: boolean;
}

/**
 * Collects the entries of a directory, in any order. Most are put into their stored form at once, so
 * a large directory takes about as much memory as it will take on the servers.
 */
export class ListingBuilder {
  readonly #stats: StoredStats;
  readonly #isRoot: boolean;
  readonly #packer = new DirectoryPacker();
  /** Those whose cap or stored name is known only at the end. */
  readonly #held: NewChild[] = [];
  /** A root is nobody's entry, so its own attributes are stored with its first child. */
  #first: NewChild | undefined;
  #error: WaybillError | undefined;

  constructor(stats: StoredStats, isRoot: boolean) {
    this.#stats = stats;
    this.#isRoot = isRoot;
  }

  /** `position` is the child's place in the walk. A limit that is passed shows in `pack`. */
  add(child: NewChild, position: number): void {
    let next: NewChild | undefined =
      position < MAX_TAGGED_ENTRIES ? child : { ...child, tag: undefined };
    if (this.#isRoot && (!this.#first || next.name < this.#first.name)) {
      const displaced = this.#first;
      this.#first = next;
      next = displaced;
    }
    if (!next || this.#error) return;
    const name = exactNameOf(next.name);
    try {
      if (name === undefined || typeof next.content !== 'string') this.#held.push(next);
      else this.#packer.add(this.#entryOf(next, name, true, next.content));
    } catch (error) {
      this.#error = asWaybillError(error);
    }
  }

  /** The children that lie in packs of directories. */
  packedDirectories(): PackedDirectory[] {
    return this.#late().flatMap(({ content }) => (typeof content === 'string' ? [] : [content]));
  }

  /** The stored form of the directory. */
  pack(capOf: (directory: PackedDirectory) => string): Uint8Array {
    if (this.#error) throw this.#error;
    const late = this.#late().sort((left, right) => (left.name < right.name ? -1 : 1));
    const entries = withStoredNames(late, this.#packer.names()).map(({ child, name, isExact }) => {
      const { content } = child;
      return this.#entryOf(
        child,
        name,
        isExact,
        typeof content === 'string' ? content : capOf(content),
      );
    });
    return this.#packer.pack(entries);
  }

  /** Frees its memory at once. Nothing more can be added or packed. */
  release(): void {
    this.#packer.release();
  }

  #late(): NewChild[] {
    return this.#first ? [this.#first, ...this.#held] : [...this.#held];
  }

  /** What Tahoe-LAFS has no field for goes under the key `waybill`. */
  #entryOf(child: NewChild, name: string, isExact: boolean, cap: string): DirectoryEntry {
    const { stats, hardLink, isTorn, tag } = child;
    const waybill: Record<string, Json> = {};
    if (!isExact) waybill.name = bytesOf(child.name).toString('base64');
    if (stats.type === 'symlink') waybill.symlink = true;
    if (child === this.#first) waybill.parent = attributesOf(this.#stats, true);
    if (hardLink !== undefined) waybill.link = hardLink;
    if (isTorn) waybill.torn = true;
    if (tag !== undefined) waybill.tag = tag;
    const metadata = attributesOf(stats, !isSameOwner(stats, this.#stats));
    if (Object.keys(waybill).length > 0) metadata.waybill = waybill;
    return { name, cap, metadata };
  }
}

/** Under the names that `tahoe backup` gives them. */
function attributesOf(
  { mtime, mode, uid, gid }: StoredStats,
  withOwner: boolean,
): Record<string, Json> {
  return withOwner ? { mtime, st_mode: mode, st_uid: uid, st_gid: gid } : { mtime, st_mode: mode };
}
