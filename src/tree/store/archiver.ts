import { readlink } from 'node:fs/promises';
import { LRUCache } from 'lru-cache';
import type { TaskGroup } from '../../base/task-group.js';
import { WaybillError } from '../../errors.js';
import type { SourceStats } from '../disk/source-stats.js';
import type { StoreResult } from '../results.js';
import type {
  DirectoryScan,
  DirectoryScanner,
  OmittedEntry,
  SourceEntry,
  SourcePlace,
} from '../scan/directory-scanner.js';
import type { MountPoints } from '../scan/mount-points.js';
import { reading } from '../scan/source-files.js';
import { throwIfAborted } from '../tree-errors.js';
import { literal, type FileResult } from './content-store.js';
import type { EntryCarrier } from './entry-carrier.js';
import { PendingDirectory, type Outcome } from './pending-directory.js';
import { isSourceFault, type PutReport } from './put-report.js';
import type { DirectoryResult, TreeWriter } from './tree-writer.js';

/** The next directories are scanned while the walk is busy with the present one. */
const SCAN_AHEAD_DIRECTORIES = 4;
/** Maximum number of remembered files with several names. One that is forgotten is only read again. */
const MAX_LINKED_FILES = 20_000;

/** An object, so that a function can resolve to it before the outcome is known. */
type Started<T> = { readonly done: T | Promise<T> };

export interface ArchiverDeps {
  readonly tasks: TaskGroup;
  readonly scanner: DirectoryScanner;
  readonly writer: TreeWriter;
  readonly report: PutReport;
  readonly mounts: MountPoints;
  /** Only a run that names its tree in a vault has one. */
  readonly carrier: EntryCarrier | undefined;
}

/**
 * Walks a directory on disk, depth first, no faster than the writer can store what it finds. Each
 * directory is stored once its entries are, while the walk goes on.
 */
export class Archiver {
  readonly #deps: ArchiverDeps;
  /** By device and stamp. */
  readonly #linkedFiles = new LRUCache<string, Started<FileResult>>({
    maxSize: MAX_LINKED_FILES,
    sizeCalculation: () => 1,
  });
  /** A device's own number can change at a reboot, so devices are numbered as the walk meets them. */
  readonly #deviceNumbers = new Map<bigint, number>();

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
  ): Promise<PendingDirectory> {
    const { tasks, scanner, mounts } = this.#deps;
    const pending = new PendingDirectory(parent);
    for (let page = await scan.nextPage(); page; page = await scan.nextPage()) {
      throwIfAborted(tasks.signal);
      if (!scanner.isElsewhere(parent)) {
        mounts.observe(parent.location, parent.stats.device, parentDevice);
      }
      const unscanned = page.filter(isDirectory);
      const scans: DirectoryScan[] = [];
      for (const entry of page) {
        for (const next of unscanned.splice(0, SCAN_AHEAD_DIRECTORIES - scans.length)) {
          scans.push(scanner.scan(next));
        }
        const ownScan = isDirectory(entry) ? scans.shift() : undefined;
        if ('reason' in entry) await this.#omit(entry, pending);
        else if (ownScan) pending.add((await this.#startDirectory(entry, ownScan, parent)).done);
        else pending.add((await this.#startLeaf(entry)).done);
      }
    }
    return pending;
  }

  async #omit(entry: OmittedEntry, pending: PendingDirectory): Promise<void> {
    const { path, reason } = entry;
    if (reason instanceof WaybillError) pending.add(await this.#failed(entry, reason));
    else this.#deps.report.omissions.add(path, reason);
  }

  async #startLeaf(entry: SourceEntry): Promise<Started<Outcome>> {
    const { tasks, writer, report } = this.#deps;
    const { name, path } = entry;
    const hardLink = this.#hardLinkOf(entry.stats);
    if (entry.stats.type === 'symlink') {
      return tasks.start(() => this.#guard(entry, this.#storeLink(entry, hardLink)));
    }
    const stored = ({ result, stats, changedWhileRead: isTorn, tag }: FileResult): Outcome => {
      if (isTorn) report.changedWhileRead(path);
      report.stored(path, 'file', result, stats.size);
      return { name, stats, content: result.cap, hardLink, tag, isTorn };
    };
    const done =
      hardLink === undefined
        ? (writer.reuseFile(entry) ?? (await writer.startFile(entry)).done)
        : (await this.#startLinkedFile(entry)).done;
    if (!(done instanceof Promise)) return { done: stored(done) };
    return { done: tasks.watch(this.#guard(entry, done.then(stored))) };
  }

  /** A file with several names is read once. */
  async #startLinkedFile(entry: SourceEntry): Promise<Started<FileResult>> {
    const { writer } = this.#deps;
    const key = `${entry.stats.device.toString()}.${entry.stats.stamp}`;
    const first = this.#linkedFiles.get(key)?.done;
    if (!first) {
      const started = { done: writer.reuseFile(entry) ?? (await writer.startFile(entry)).done };
      this.#linkedFiles.set(key, started);
      return started;
    }
    if (!(first instanceof Promise)) return { done: first };
    const done = first.then(
      (file) => ({ ...file, result: { ...file.result, bytesSent: 0 } }),
      (error: unknown) => {
        // The other name may have gone, while this one is still there.
        if (!isSourceFault(error)) throw error;
        return writer.storeAlone(entry);
      },
    );
    return { done };
  }

  #hardLinkOf({ device, sharedInode }: SourceStats): string | undefined {
    if (sharedInode === null) return undefined;
    const number = this.#deviceNumbers.get(device) ?? this.#deviceNumbers.size;
    this.#deviceNumbers.set(device, number);
    return `${number}.${sharedInode}`;
  }

  async #storeLink(entry: SourceEntry, hardLink: string | undefined): Promise<Outcome> {
    const { name, location, path, stats } = entry;
    const result = literal('LIT', await reading(location, (at) => readlink(at, 'buffer')));
    this.#deps.report.stored(path, 'symlink', result);
    return { name, stats, content: result.cap, hardLink };
  }

  async #startDirectory(
    entry: SourceEntry,
    scan: DirectoryScan,
    parent: SourceEntry,
  ): Promise<Started<Outcome>> {
    const { tasks, writer, report, mounts, carrier } = this.#deps;
    const carried = mounts.isBare(entry.location) && (await carrier?.carryMount(entry));
    if (carried) {
      report.carriedMount(entry.path);
      return { done: carried };
    }
    const store = async (pending: PendingDirectory): Promise<Outcome> => {
      const directory = await this.#storeDirectory(entry, pending);
      if (!directory) return 'refused';
      const reporting = directory.result.then((result) => {
        report.stored(entry.path, 'directory', result);
      });
      // If its pack fails, so do the directories above it, which report that.
      void tasks.track(reporting);
      return { name: entry.name, stats: entry.stats, content: directory.content };
    };
    try {
      const pending = await this.#startChildren(entry, scan, parent.stats.device);
      return await writer.startDirectory(pending.count, () => this.#guard(entry, store(pending)));
    } catch (error) {
      return { done: await this.#failed(entry, error) };
    }
  }

  async #storeDirectory(
    entry: SourceEntry,
    pending: PendingDirectory,
  ): Promise<DirectoryResult | null> {
    const listing = await pending.finish();
    return listing && this.#deps.writer.addDirectory(entry, listing);
  }

  #guard(entry: SourceEntry, storing: Promise<Outcome>): Promise<Outcome> {
    return storing.catch((error: unknown) => this.#failed(entry, error));
  }

  async #failed(place: SourcePlace, error: unknown): Promise<Outcome> {
    const { tasks, report, carrier } = this.#deps;
    throwIfAborted(tasks.signal);
    if (!isSourceFault(error)) return report.refused(error);
    const carried = await carrier?.carrySkipped(place, error);
    report.skipped(place.path, error, carried !== undefined);
    return carried ?? 'skipped';
  }
}

function isDirectory(entry: SourceEntry | OmittedEntry): entry is SourceEntry {
  return 'stats' in entry && entry.stats.type === 'directory';
}
