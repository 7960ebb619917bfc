import { readMember } from '../api/get.js';
import { runtimeOf } from '../api/runtime.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { Semaphore } from '../base/semaphore.js';
import type { TaskGroup } from '../base/task-group.js';
import { systemCodeOf, WaybillError } from '../errors.js';
import { parseCap, type LiteralCap, type MemberCap } from '../format/cap.js';
import type { Waybill } from '../index.js';
import type { BatchedFileSystem } from './file-system.js';
import { diskPathOf, foldName, isSafeName, pathOnDisk, type DiskPath } from './names.js';
import type { GetTreeOptions } from './options.js';
import type { GetTreeResult } from './results.js';
import { retryAtLimit } from './source-files.js';
import { TreeStats } from './stats.js';
import { isEntryFault, type Extent, type Visit } from './stored-tree.js';
import { canSyncFileSystem, syncFileSystem } from './sync-file-system.js';
import * as target from './target.js';
import { writeError } from './tree-errors.js';

/** The most files that are downloaded at once, and the most members above `SMALL_MEMBER_BYTES`. */
const DOWNLOAD_CONCURRENCY = 12;
const SMALL_MEMBER_BYTES = 128 * 1024;
/** A smaller tree is synced file by file, so that it never waits for other programs' writes. */
const MIN_ENTRIES_FOR_ONE_SYNC = 256;
/** After one of these errors, no later entry would fare better. */
const DISK_FAULTS = ['ENOSPC', 'EDQUOT', 'EROFS'];
/** A name is compared with this many earlier names that differ from it only in case or accents. */
const MAX_SIMILAR_NAMES = 16;
const NO_ATTRIBUTES = { mode: null, mtimeMs: null };

/** A directory on disk whose entries are being restored. */
interface OpenDirectory {
  readonly visit: Visit;
  readonly location: DiskPath;
  readonly parent?: OpenDirectory;
  /** Whether its files can wait for one sync at the end, because none of them replaces another. */
  readonly syncsLater: boolean;
  readonly writes: Promise<unknown>[];
  /** The names used so far, by their folded form. */
  readonly names: Map<string, DiskPath[]>;
}

export interface RestorerDeps {
  readonly waybill: Waybill;
  readonly tasks: TaskGroup;
  readonly files: BatchedFileSystem;
  readonly extent: Extent;
  readonly options: GetTreeOptions;
}

/** Writes the entries of a walk to disk. Files are written concurrently, directories in order. */
export class Restorer {
  readonly #deps: RestorerDeps;
  readonly #stats: TreeStats;
  readonly #downloads = new Semaphore(DOWNLOAD_CONCURRENCY);
  readonly #open: OpenDirectory[] = [];
  /** Resolves when the directory that was left last is finished, with all that is in it. */
  #lastDirectory: Promise<void> | undefined;
  #bytesUnderWay = 0;

  constructor(deps: RestorerDeps) {
    this.#deps = deps;
    this.#stats = new TreeStats(deps.options.onSkip);
  }

  async restore(visits: AsyncIterable<Visit>, directory: string): Promise<GetTreeResult> {
    let root: OpenDirectory | undefined;
    for await (const visit of visits) {
      if (this.#open.length > visit.depth) await this.#leaveTo(visit.depth);
      const parent = this.#open[visit.depth - 1];
      if (visit.depth === 0) this.#open.push((root = await this.#enterRoot(visit, directory)));
      else if (parent) await this.#start(visit, parent);
    }
    await this.#leaveTo(0);
    await this.#lastDirectory;
    if (root?.syncsLater) {
      await syncFileSystem(directory).catch((error: unknown) => {
        throw writeError(diskPathOf(directory), error);
      });
    }
    return { ...this.#stats.counts, skipped: this.#stats.skipped };
  }

  async #enterRoot(visit: Visit, directory: string): Promise<OpenDirectory> {
    if (visit.error) throw visit.error;
    const location = diskPathOf(directory);
    const isEmpty = await target.makeRoot(location, visit.entry).catch((error: unknown) => {
      throw writeError(location, error);
    });
    const entry = isEmpty ? visit.entry : { ...visit.entry, ...NO_ATTRIBUTES };
    const isLarge = this.#deps.extent.entries >= MIN_ENTRIES_FOR_ONE_SYNC;
    const syncsLater = isEmpty && isLarge && (await canSyncFileSystem(directory));
    return { visit: { ...visit, entry }, location, syncsLater, writes: [], names: new Map() };
  }

  async #start(visit: Visit, parent: OpenDirectory): Promise<void> {
    const { tasks } = this.#deps;
    const { entry } = visit;
    const refusal = visit.error ?? (await refusalOf(visit, parent));
    const location = pathOnDisk(parent.location, visit.name);
    if (refusal) {
      this.#stats.skip(visit.path, refusal);
      return;
    }
    if (entry.type === 'directory') {
      await this.#attempt(visit, location, async () => {
        const syncsLater = (await target.makeDirectory(location, entry)) && parent.syncsLater;
        this.#open.push({ visit, location, parent, syncsLater, writes: [], names: new Map() });
      });
      return;
    }
    const cap = parseCap(entry.cap);
    const isSmall = 'data' in cap || ('pack' in cap && cap.size <= SMALL_MEMBER_BYTES);
    // Waiting here keeps the members of a pack in order, so that the pack is read once.
    const release = isSmall ? undefined : await this.#downloads.acquirePermit(tasks.signal);
    const write = async (): Promise<void> => {
      if (visit.target) await target.writeLink(location, visit.target, entry);
      else if ('data' in cap || 'pack' in cap) await this.#writeSmall(visit, location, cap, parent);
      else await this.#download(visit, location);
      this.#stats.add(visit.target ? 'symlink' : 'file', entry.size ?? 0);
    };
    const { done } = await tasks.start(() =>
      this.#attempt(visit, location, write).finally(release),
    );
    parent.writes.push(done);
  }

  /** A directory gets its time and mode last: a write in it changes the one, and needs the other. */
  async #leaveTo(depth: number): Promise<void> {
    for (const { visit, location, writes, parent, syncsLater } of this.#open
      .splice(depth)
      .reverse()) {
      const finish = async (): Promise<void> => {
        await target.finishDirectory(location, visit.entry, { sync: !syncsLater });
        this.#stats.add('directory');
      };
      const { done } = await this.#deps.tasks.start(async () => {
        await Promise.all(writes);
        await this.#attempt(visit, location, finish);
      });
      parent?.writes.push(done);
      this.#lastDirectory = done;
    }
  }

  async #writeSmall(
    { entry: { mode, mtimeMs } }: Visit,
    location: DiskPath,
    cap: LiteralCap | MemberCap,
    { syncsLater }: OpenDirectory,
  ): Promise<void> {
    const { waybill, files, tasks } = this.#deps;
    const content =
      'data' in cap ? cap.data : await readMember(runtimeOf(waybill), cap, tasks.signal);
    await files.write({ location, content, mode, mtimeMs, sync: !syncsLater });
  }

  async #download({ entry }: Visit, location: DiskPath): Promise<void> {
    let counted = 0;
    const count = (bytes: number): void => {
      this.#bytesUnderWay += bytes - counted;
      counted = bytes;
    };
    const onProgress = ({ bytes }: { bytes: number }): void => {
      count(bytes);
      this.#reportProgress();
    };
    const { waybill, tasks } = this.#deps;
    const content = () => waybill.getStream(entry.cap, { signal: tasks.signal, onProgress });
    await target.writeFile(location, content, entry).finally(() => count(0));
  }

  /** Skips the entry if its work fails. It throws an error that would spoil every other entry too. */
  async #attempt(visit: Visit, location: DiskPath, work: () => Promise<void>): Promise<void> {
    try {
      await retryAtLimit(this.#deps.waybill.clock, work);
    } catch (cause) {
      const error = writeError(location, cause);
      const isFatal = error.code !== 'OUTPUT_FAILED' && !isEntryFault(error);
      if (isFatal || DISK_FAULTS.includes(systemCodeOf(cause) ?? '')) throw error;
      this.#stats.skip(visit.path, error);
    } finally {
      this.#reportProgress();
    }
  }

  #reportProgress(): void {
    const { options, extent } = this.#deps;
    const { files, directories, symlinks, skippedCount, bytes: doneBytes } = this.#stats.counts;
    const [bytes, totalBytes] = [doneBytes + this.#bytesUnderWay, extent.bytes];
    const progress = { files, directories, symlinks, bytes, skippedCount, totalBytes };
    callIgnoringErrors(() => options.onProgress?.(progress));
  }
}

/** Why a name cannot be used in a directory, if it cannot. */
async function refusalOf(
  { name, entry }: Visit,
  { location, names, writes }: OpenDirectory,
): Promise<WaybillError | null> {
  if (!isSafeName(name)) {
    const problem = `The name ${JSON.stringify(entry.name)} is a path, and could lead out of its directory.`;
    return new WaybillError('INVALID_DIRECTORY', problem);
  }
  const folded = foldName(entry.name);
  const similar = names.get(folded) ?? [];
  if (similar.length > 0) await Promise.all(writes.splice(0));
  for (const earlier of similar) {
    if (await target.isSameEntry(pathOnDisk(location, earlier), pathOnDisk(location, name))) {
      const problem = `On this file system, the name ${JSON.stringify(entry.name)} is that of an earlier entry.`;
      return new WaybillError('OUTPUT_FAILED', problem);
    }
  }
  names.set(folded, [name, ...similar].slice(0, MAX_SIMILAR_NAMES));
  return null;
}
