import { readlink } from 'node:fs/promises';
import type { TaskGroup } from '../base/task-group.js';
import { WaybillError } from '../errors.js';
import { literal, type FileResult } from './content-store.js';
import type {
  DirectoryScan,
  DirectoryScanner,
  OmittedEntry,
  SourceEntry,
} from './directory-scanner.js';
import type { MountPoints } from './mount-points.js';
import type { PendingChild } from './pack-store.js';
import type { PutReport } from './put-report.js';
import type { StoreResult } from './results.js';
import { reading } from './source-files.js';
import type { SourceStats } from './source-stats.js';
import { quote, throwIfAborted } from './tree-errors.js';
import type { DirectoryResult, TreeWriter } from './tree-writer.js';

/** The next directories are scanned while the walk is busy with the present one. */
const SCAN_AHEAD_DIRECTORIES = 4;

/** A directory can do without an entry that was `skipped`, but not one that the grid `refused`. */
type Outcome = PendingChild | 'skipped' | 'refused';
/** An object, so that a function can resolve to it before the outcome is known. */
type Started = { readonly done: Outcome | Promise<Outcome> };

export interface ArchiverDeps {
  readonly tasks: TaskGroup;
  readonly scanner: DirectoryScanner;
  readonly writer: TreeWriter;
  readonly report: PutReport;
  readonly mounts: MountPoints;
}

/**
 * Walks a directory on disk, depth first, no faster than the writer can store what it finds. Each
 * directory is stored once its entries are, while the walk goes on.
 */
export class Archiver {
  readonly #deps: ArchiverDeps;

  constructor(deps: ArchiverDeps) {
    this.#deps = deps;
  }

  /** The result of the root, or null if the grid refused a part of the tree. */
  async archive(root: SourceEntry, parentDevice: bigint): Promise<StoreResult | null> {
    const { scanner, writer, report } = this.#deps;
    const pending = await this.#startChildren(root, scanner.scan(root), parentDevice);
    await writer.finishFiles();
    const directory = await this.#storeDirectory(root, pending);
    writer.finishDirectories();
    const result = await directory?.result;
    if (result) report.stored(root.path, 'directory', result);
    return result ?? null;
  }

  async #startChildren(
    parent: SourceEntry,
    scan: DirectoryScan,
    parentDevice: bigint,
  ): Promise<Started['done'][]> {
    const { tasks, scanner, mounts } = this.#deps;
    const pending: Started['done'][] = [];
    for (let page = await scan.nextPage(); page; page = await scan.nextPage()) {
      throwIfAborted(tasks.signal);
      mounts.observe(parent.location, parent.stats.device, parentDevice);
      const unscanned = page.filter(isDirectory);
      const scans: DirectoryScan[] = [];
      for (const entry of page) {
        for (const next of unscanned.splice(0, SCAN_AHEAD_DIRECTORIES - scans.length)) {
          scans.push(scanner.scan(next));
        }
        const ownScan = isDirectory(entry) ? scans.shift() : undefined;
        if ('reason' in entry) this.#omit(entry);
        else if (ownScan) pending.push((await this.#startDirectory(entry, ownScan, parent)).done);
        else pending.push((await this.#startLeaf(entry)).done);
      }
    }
    return pending;
  }

  #omit({ path, reason }: OmittedEntry): void {
    const { report } = this.#deps;
    if (reason === 'excluded') report.excluded();
    else if (reason === 'own') report.leftOut(path);
    else report.failed(path, reason);
  }

  async #startLeaf(entry: SourceEntry): Promise<Started> {
    const { tasks, writer, report } = this.#deps;
    const { location, path, stats } = entry;
    const stored = ({ result, stats, changedWhileRead }: FileResult): Outcome => {
      if (changedWhileRead) report.changedWhileRead(path);
      report.stored(path, 'file', result, stats.size);
      return childOf(entry, stats, result.cap);
    };
    if (stats.type === 'symlink') return tasks.start(() => this.#guard(entry, this.#link(entry)));
    if (stats.type !== 'file') {
      const problem = `${quote(location)} is a pipe, socket or device, and has no content to store.`;
      return { done: report.failed(path, new WaybillError('SOURCE_UNREADABLE', problem)) };
    }
    const unchanged = writer.reuseFile(entry);
    if (unchanged) return { done: stored({ result: unchanged, stats, changedWhileRead: false }) };
    const { done } = await writer.startFile(entry);
    return { done: tasks.watch(this.#guard(entry, done.then(stored))) };
  }

  async #link(entry: SourceEntry): Promise<Outcome> {
    const result = literal('LIT', await reading(entry.location, (at) => readlink(at, 'buffer')));
    this.#deps.report.stored(entry.path, 'symlink', result);
    return childOf(entry, entry.stats, result.cap);
  }

  async #startDirectory(
    entry: SourceEntry,
    scan: DirectoryScan,
    parent: SourceEntry,
  ): Promise<Started> {
    const { tasks, writer, report } = this.#deps;
    const store = async (pending: Started['done'][]): Promise<Outcome> => {
      const directory = await this.#storeDirectory(entry, pending);
      if (!directory) return 'refused';
      const reporting = directory.result.then((result) => {
        report.stored(entry.path, 'directory', result);
      });
      // If its pack fails, so do the directories above it, which report that.
      void tasks.track(reporting);
      return childOf(entry, entry.stats, directory.content);
    };
    try {
      const pending = await this.#startChildren(entry, scan, parent.stats.device);
      return await writer.startDirectory(pending.length, () => this.#guard(entry, store(pending)));
    } catch (error) {
      return { done: this.#failed(entry, error) };
    }
  }

  async #storeDirectory(
    entry: SourceEntry,
    pending: readonly Started['done'][],
  ): Promise<DirectoryResult | null> {
    const children: PendingChild[] = [];
    let isRefused = false;
    for (const done of pending) {
      const outcome = done instanceof Promise ? await done : done;
      if (typeof outcome === 'object') children.push(outcome);
      isRefused ||= outcome === 'refused';
    }
    if (isRefused) return null;
    const { attributes } = childOf(entry, entry.stats, '');
    return this.#deps.writer.addDirectory(
      entry,
      children,
      entry.depth === 0 ? attributes : undefined,
    );
  }

  #guard(entry: SourceEntry, storing: Promise<Outcome>): Promise<Outcome> {
    return storing.catch((error: unknown) => this.#failed(entry, error));
  }

  #failed({ path }: SourceEntry, error: unknown): Outcome {
    throwIfAborted(this.#deps.tasks.signal);
    return this.#deps.report.failed(path, error);
  }
}

function isDirectory(entry: SourceEntry | OmittedEntry): entry is SourceEntry {
  return 'stats' in entry && entry.stats.type === 'directory';
}

function childOf(
  { name }: SourceEntry,
  { type, mtime, mode }: SourceStats,
  content: PendingChild['content'],
): PendingChild {
  return { name, content, isLink: type === 'symlink', attributes: { mtime, st_mode: mode } };
}
