import type { Waybill } from '../../api/waybill.js';
import type { TaskGroup } from '../../base/task-group.js';
import { systemCodeOf, WaybillError } from '../../errors.js';
import { NO_ATTRIBUTES, type FileAttributes } from '../../output/file-attributes.js';
import { isTemporaryName } from '../../output/temporary-files.js';
import type { BatchedFileSystem } from '../disk/file-system.js';
import { canSyncFileSystem, syncFileSystem } from '../disk/sync-file-system.js';
import type { GetTreeOptions } from '../options.js';
import { diskPathOf, foldName, isSafeName, pathOnDisk, showPath, type DiskPath } from '../paths.js';
import type { Child } from '../read/listing.js';
import { isEntryFault, type Extent, type StoredTree, type Visit } from '../read/stored-tree.js';
import type { GetTreeResult } from '../results.js';
import { retryAtLimit } from '../scan/source-files.js';
import { writeError } from '../tree-errors.js';
import { EntryWriter, type Place } from './entry-writer.js';
import { GetReport } from './get-report.js';
import { attributeRule, type AttributeRule } from './target-attributes.js';
import { TargetDirectory } from './target-directory.js';

/** A smaller tree is synced file by file, so that it never waits for other programs' writes. */
const MIN_ENTRIES_FOR_ONE_SYNC = 256;
/** After one of these errors, no later entry would fare better. */
const DISK_FAULTS = ['ENOSPC', 'EDQUOT', 'EROFS'];
/** A name is compared with this many earlier names that differ from it only in case or accents. */
const MAX_SIMILAR_NAMES = 16;

/** A directory on disk whose entries are being restored. */
interface OpenDirectory extends Place {
  readonly visit: Visit;
  readonly attributes: FileAttributes;
  readonly parent?: OpenDirectory;
  /** Its entries that are under way, or have ended the restore. */
  readonly writes: Set<Promise<void>>;
  /** The names used so far, by their folded form. Similar names are joined by slashes. */
  readonly names: Map<string, string>;
}

export interface RestorerDeps {
  readonly waybill: Waybill;
  readonly tasks: TaskGroup;
  readonly files: BatchedFileSystem;
  readonly tree: StoredTree;
  readonly extent: Extent;
  readonly options: GetTreeOptions;
}

/** Writes the entries of a tree to disk. Files are written concurrently, directories in order. */
export class Restorer {
  readonly #deps: RestorerDeps;
  readonly #report: GetReport;
  readonly #writer: EntryWriter;
  readonly #attributesOf: AttributeRule;
  readonly #open: OpenDirectory[] = [];
  /** Resolves when the directory that was left last is finished, with all that is in it. */
  #lastDirectory: Promise<void> | undefined;
  /** The file system that is synced once, at the end, if there is one. */
  #deviceToSync: number | undefined;

  constructor(deps: RestorerDeps) {
    const { waybill, files, options, extent, tasks } = deps;
    const report = new GetReport(options, extent.bytes);
    this.#deps = deps;
    this.#report = report;
    const attributesOf = attributeRule(options);
    this.#attributesOf = attributesOf;
    this.#writer = new EntryWriter({ waybill, files, report, attributesOf, signal: tasks.signal });
  }

  async restore(path: string): Promise<GetTreeResult> {
    const failed = (error: unknown): never => {
      throw writeError(diskPathOf(path), error);
    };
    for await (const visit of this.#deps.tree.walk()) {
      if (this.#open.length > visit.depth) await this.#leaveTo(visit.depth);
      const parent = this.#open[visit.depth - 1];
      if (visit.depth === 0) await this.#enterRoot(visit, path).catch(failed);
      else if (parent) await this.#start(visit, parent);
    }
    await this.#leaveTo(0);
    await this.#lastDirectory;
    if (this.#deviceToSync !== undefined) await syncFileSystem(path).catch(failed);
    return this.#report.result();
  }

  async #enterRoot(visit: Visit, path: string): Promise<void> {
    if (visit.error) throw visit.error;
    const { tree, extent } = this.#deps;
    const directory = await TargetDirectory.openRoot(diskPathOf(path));
    const isOurs =
      directory.existing.size === 0 || holdsOnly(directory, (await tree.listRoot()).children);
    const attributes = isOurs ? this.#attributesOf(visit.entry) : NO_ATTRIBUTES;
    if (attributes.mode !== null) await directory.restrictTo(attributes.mode);
    if (extent.entries >= MIN_ENTRIES_FOR_ONE_SYNC && (await canSyncFileSystem(path))) {
      this.#deviceToSync = directory.traits.device;
    }
    this.#enter(visit, directory, attributes, undefined);
  }

  #enter(
    visit: Visit,
    directory: TargetDirectory,
    attributes: FileAttributes,
    parent: OpenDirectory | undefined,
  ): void {
    const syncsLater = directory.traits.device === this.#deviceToSync;
    const writes = new Set<Promise<void>>();
    const names = new Map<string, string>();
    this.#open.push({ visit, directory, attributes, parent, syncsLater, writes, names });
  }

  async #start(visit: Visit, parent: OpenDirectory): Promise<void> {
    const { tasks } = this.#deps;
    const { entry, name, path } = visit;
    const refusal = visit.error ?? (await refusalOf(visit, parent));
    const location = pathOnDisk(parent.directory.location, name);
    parent.directory.leftovers.exempt(name);
    if (refusal) {
      this.#report.skipped(path, refusal);
      return;
    }
    if (entry.type === 'directory') {
      await this.#attempt(visit, location, async () => {
        const directory = await parent.directory.open(name, entry.mode);
        this.#enter(visit, directory, this.#attributesOf(entry), parent);
      });
      return;
    }
    const { write, release } = await this.#writer.admit(visit, parent);
    const restore = async (): Promise<void> => this.#report.restored(path, entry, await write());
    const { done } = await tasks.start(() =>
      this.#attempt(visit, location, restore).finally(release),
    );
    track(parent, done);
  }

  async #leaveTo(depth: number): Promise<void> {
    for (const open of this.#open.splice(depth).reverse()) {
      const { visit, directory, attributes, writes, parent, syncsLater } = open;
      const finish = async (): Promise<void> => {
        const refused = await directory.finish(attributes, { sync: !syncsLater });
        this.#report.restored(visit.path, visit.entry, { isKept: false, keptBytes: 0, refused });
      };
      const { done } = await this.#deps.tasks.start(async () => {
        await Promise.all(writes);
        await this.#attempt(visit, directory.location, finish);
      });
      if (parent) track(parent, done);
      this.#lastDirectory = done;
    }
  }

  /** Skips the entry if its work fails. It throws an error that would spoil every other entry too. */
  async #attempt(visit: Visit, location: DiskPath, work: () => Promise<void>): Promise<void> {
    try {
      await retryAtLimit(this.#deps.waybill.clock, work);
    } catch (cause) {
      const error = writeError(location, cause);
      const isFatal = error.code !== 'OUTPUT_FAILED' && !isEntryFault(error);
      if (isFatal || DISK_FAULTS.includes(systemCodeOf(cause) ?? '')) throw error;
      this.#report.skipped(visit.path, error);
    }
  }
}

function track({ writes }: OpenDirectory, done: Promise<void>): void {
  writes.add(done);
  done.then(
    () => writes.delete(done),
    () => undefined,
  );
}

/** Whether a directory holds nothing but the tree, as after a restore that was stopped. */
function holdsOnly({ existing }: TargetDirectory, children: Iterable<Child>): boolean {
  const others = new Set<string>();
  for (const name of existing) if (!isTemporaryName(name)) others.add(showPath(name).normalize());
  for (const { entry } of children) others.delete(entry.name.normalize());
  return others.size === 0;
}

/** Why a name cannot be used in a directory, if it cannot. */
async function refusalOf(
  { name, entry }: Visit,
  { directory, names, writes }: OpenDirectory,
): Promise<WaybillError | null> {
  if (!isSafeName(name)) {
    const problem = `The name ${JSON.stringify(entry.name)} is a path, and could lead out of its directory.`;
    return new WaybillError('INVALID_DIRECTORY', problem);
  }
  const folded = foldName(entry.name);
  const similar = names.get(folded)?.split('/') ?? [];
  if (similar.length > 0) await Promise.all(writes);
  for (const earlier of similar) {
    if (await directory.isSameEntry(earlier, name)) {
      const problem = `On this file system, the name ${JSON.stringify(entry.name)} is that of an earlier entry.`;
      return new WaybillError('OUTPUT_FAILED', problem);
    }
  }
  names.set(folded, [name, ...similar].slice(0, MAX_SIMILAR_NAMES).join('/'));
  return null;
}
