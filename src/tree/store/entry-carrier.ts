import { constants } from 'node:fs';
import type { TaskGroup } from '../../base/task-group.js';
import { hasCode, invariant, type WaybillError } from '../../errors.js';
import { pathInTree, pathOnDisk, type DiskPath } from '../paths.js';
import { directoryBytes } from '../read/directory-reader.js';
import type { Child } from '../read/listing.js';
import type { PreviousTree } from '../read/previous-tree.js';
import type { TreeEntry } from '../results.js';
import type { SourcePlace } from '../scan/directory-scanner.js';
import type { Exclusions } from '../scan/exclusions.js';
import { lstatSource } from '../scan/source-files.js';
import { throwIfAborted } from '../tree-errors.js';
import { ListingBuilder, type NewChild, type StoredStats } from './listing-builder.js';
import type { PutReport } from './put-report.js';
import type { TreeWriter } from './tree-writer.js';

const TYPE_BITS = {
  file: constants.S_IFREG,
  directory: constants.S_IFDIR,
  symlink: constants.S_IFLNK,
};
/** No path on disk has this stamp, so the cache never takes a rewritten directory for a read one. */
const CARRIED_STAMP = 'carried';

export interface EntryCarrierDeps {
  readonly previous: PreviousTree;
  readonly exclusions: Exclusions;
  readonly writer: TreeWriter;
  readonly report: PutReport;
  readonly tasks: TaskGroup;
  /** Hears the cap of each file and directory that the new tree takes from the previous one. */
  readonly onCarried: (cap: string) => void;
}

/** Gives a new tree the previous tree's entries in place of those that a run cannot read. */
export class EntryCarrier {
  readonly #deps: EntryCarrierDeps;

  constructor(deps: EntryCarrierDeps) {
    this.#deps = deps;
  }

  /** The earlier copy of a skipped entry, unless it has none, was deleted or is excluded. */
  async carrySkipped(place: SourcePlace, error: WaybillError): Promise<NewChild | undefined> {
    if (error.code === 'SOURCE_NOT_FOUND' && (await isGone(place.location))) return undefined;
    const child = await this.#deps.previous.find(place.location);
    if (!child) return undefined;
    // The scanner cannot apply a pattern for directories to an entry whose type it cannot see.
    const isExcluded = this.#deps.exclusions.matcher();
    if (isExcluded(place.path, child.entry.type === 'directory')) return undefined;
    return this.#carry(child, place);
  }

  /** The earlier copy of a mount point whose disk is missing, if that copy has entries. */
  async carryMount(place: SourcePlace): Promise<NewChild | undefined> {
    const child = await this.#deps.previous.find(place.location);
    if (child?.entry.type !== 'directory') return undefined;
    if (directoryBytes(child.entry.cap) === 0) return undefined;
    return this.#carry(child, place);
  }

  async #carry({ name, entry, tag }: Child, place: SourcePlace): Promise<NewChild> {
    const stats = statsOf(entry);
    const content =
      stats.type === 'directory' ? await this.#carryDirectory(entry, place) : this.#keep(entry);
    return {
      name,
      stats,
      content,
      hardLink: entry.hardLink ?? undefined,
      tag: tag ?? undefined,
      isTorn: entry.changedWhileRead,
    };
  }

  /** A directory keeps its cap, unless something below it is now excluded. */
  async #carryDirectory(directory: TreeEntry, place: SourcePlace): Promise<NewChild['content']> {
    const { previous, exclusions, report, tasks } = this.#deps;
    throwIfAborted(tasks.signal);
    const isExcluded = exclusions.matcher();
    const children: NewChild[] = [];
    let isUnchanged = true;
    for (const child of await previous.list(directory, place.location)) {
      const path = pathInTree(place.path, child.entry.name);
      const location = pathOnDisk(place.location, child.name);
      if (isExcluded(path, child.entry.type === 'directory')) {
        report.omissions.add(path, 'excluded');
        isUnchanged = false;
        continue;
      }
      const carried = await this.#carry(child, { path, location });
      children.push(carried);
      isUnchanged &&= carried.content === child.entry.cap;
    }
    return isUnchanged ? this.#keep(directory) : this.#rewrite(directory, place, children);
  }

  #keep(entry: TreeEntry): string {
    this.#deps.report.carried(typeOf(entry), entry.size ?? 0);
    this.#deps.onCarried(entry.cap);
    return entry.cap;
  }

  async #rewrite(
    directory: TreeEntry,
    { path, location }: SourcePlace,
    children: readonly NewChild[],
  ): Promise<NewChild['content']> {
    const { writer, report, tasks } = this.#deps;
    const listing = new ListingBuilder(statsOf(directory), false);
    for (const [position, child] of children.entries()) listing.add(child, position);
    const source = { path, location, stats: { stamp: CARRIED_STAMP }, cached: undefined };
    const added = await writer.addDirectory(source, listing);
    const reporting = added.result.then((result) => {
      report.stored(path, 'directory', result);
    });
    // If its pack fails, so do the directories above it, which report that.
    void tasks.track(reporting);
    return added.content;
  }
}

/** A file that is replaced during a run can be missing for a moment. */
function isGone(location: DiskPath): Promise<boolean> {
  return lstatSource(location).then(
    () => false,
    (error: unknown) => hasCode(error, 'SOURCE_NOT_FOUND'),
  );
}

function typeOf({ type }: TreeEntry): keyof typeof TYPE_BITS {
  invariant(type !== 'unknown', 'an entry of the previous tree to have a type');
  return type;
}

/** An attribute that the stored entry lacks gets the value that reveals the least. */
function statsOf(entry: TreeEntry): StoredStats {
  const type = typeOf(entry);
  const privateMode = type === 'directory' ? 0o700 : 0o600;
  return {
    type,
    mtime: Math.round((entry.mtimeMs ?? 0) * 1000) / 1e6,
    mode: TYPE_BITS[type] | (entry.mode ?? privateMode),
    uid: entry.owner?.uid ?? process.geteuid?.() ?? 0,
    gid: entry.owner?.gid ?? process.getegid?.() ?? 0,
  };
}
