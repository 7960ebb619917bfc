import { sleep } from '../../base/clock.js';
import { Condition } from '../../base/condition.js';
import { ignoreError } from '../../base/ignore-error.js';
import { Semaphore } from '../../base/semaphore.js';
import type { TaskGroup } from '../../base/task-group.js';
import { invariant } from '../../errors.js';
import { MAX_MEMBER_BYTES } from '../../format/pack.js';
import type { BatchedFileSystem } from '../disk/file-system.js';
import type { StoreResult } from '../results.js';
import type { CacheableEntry, SourceEntry } from '../scan/directory-scanner.js';
import type { ContentStore, FileResult } from './content-store.js';
import type { ListingBuilder, NewChild } from './listing-builder.js';
import { memberResult, type PackStore } from './pack-store.js';

/** Enough to keep Waybill's queue fed. The queue decides how many of them run. */
const UPLOAD_CONCURRENCY = 96;
/** Limits on the small files that are being read and are not yet in a pack. */
const MAX_READING_FILES = 512;
const MAX_READING_BYTES = 12 * 2 ** 20;
/** With this many entries in directories that wait for a pack, the pack is closed early. */
const MAX_WAITING_ENTRIES = 16_384;

export interface DirectoryResult {
  /** What its parent lists. */
  readonly content: NewChild['content'];
  /** Resolves once the servers have confirmed it. */
  readonly result: Promise<StoreResult>;
}

/** Where the walk sends what it finds. The `start` methods wait while too much is under way. */
export interface TreeWriter {
  /** The result of an unchanged file, if it is known without asking a server. */
  reuseFile(entry: SourceEntry): FileResult | undefined;
  startFile(entry: SourceEntry): Promise<{ readonly done: Promise<FileResult> }>;
  /** Gives a file an upload of its own. Unlike `startFile`, it can be called at any time. */
  storeAlone(entry: SourceEntry): Promise<FileResult>;
  /** Runs the task that waits for a directory's entries and then calls `addDirectory`. */
  startDirectory<T>(
    entries: number,
    task: () => Promise<T>,
  ): Promise<{ readonly done: Promise<T> }>;
  addDirectory(entry: CacheableEntry, listing: ListingBuilder): Promise<DirectoryResult>;
  /** Called after the last file has been started. */
  finishFiles(): Promise<void>;
  /** Called after the root has been added. */
  finishDirectories(): void;
}

/** Gives every file and directory an upload of its own, as Tahoe-LAFS does. */
export class UnpackedWriter implements TreeWriter {
  readonly #store: ContentStore;
  readonly #tasks: TaskGroup;
  readonly #uploads = new Semaphore(UPLOAD_CONCURRENCY);

  constructor(store: ContentStore, tasks: TaskGroup) {
    this.#store = store;
    this.#tasks = tasks;
  }

  reuseFile(): undefined {
    return undefined;
  }

  async startFile(entry: SourceEntry): Promise<{ done: Promise<FileResult> }> {
    const release = await this.#uploads.acquirePermit(this.#tasks.signal);
    return { done: this.#store.storeFile(entry).finally(release) };
  }

  async storeAlone(entry: SourceEntry): Promise<FileResult> {
    return (await this.startFile(entry)).done;
  }

  startDirectory<T>(_entries: number, task: () => Promise<T>): Promise<{ done: Promise<T> }> {
    return this.#tasks.start(task);
  }

  async addDirectory(entry: CacheableEntry, listing: ListingBuilder): Promise<DirectoryResult> {
    const bytes = listing.pack(({ pack }) => {
      invariant(false, `no directory of an unpacked tree to be in the pack ${pack.id}`);
    });
    listing.release();
    const result = await this.#store.storeDirectory(entry, bytes);
    return { content: result.cap, result: Promise.resolve(result) };
  }

  finishFiles(): Promise<void> {
    return Promise.resolve();
  }

  finishDirectories(): void {
    // Every directory's upload has started already.
  }
}

/** Puts small files and directories into packs. Large files keep uploads of their own. */
export class PackedWriter implements TreeWriter {
  readonly #packs: PackStore;
  readonly #unpacked: UnpackedWriter;
  readonly #files: BatchedFileSystem;
  readonly #tasks: TaskGroup;
  /** Whether to read files that look unchanged. */
  readonly #force: boolean;
  readonly #changed = new Condition();
  #readingFiles = 0;
  #readingBytes = 0;
  #waitingEntries = 0;

  constructor(
    packs: PackStore,
    unpacked: UnpackedWriter,
    files: BatchedFileSystem,
    tasks: TaskGroup,
    force: boolean,
  ) {
    this.#packs = packs;
    this.#unpacked = unpacked;
    this.#files = files;
    this.#tasks = tasks;
    this.#force = force;
  }

  reuseFile(entry: SourceEntry): FileResult | undefined {
    return this.#force ? undefined : this.#packs.reuseFile(entry);
  }

  async startFile(entry: SourceEntry): Promise<{ done: Promise<FileResult> }> {
    const { stats, cached } = entry;
    const hasOwnUpload =
      cached?.stamp === stats.stamp && !('packId' in cached) && cached.happiness !== null;
    if (stats.size > MAX_MEMBER_BYTES || hasOwnUpload) return this.#unpacked.startFile(entry);

    const waitMs = entry.readableAt - this.#files.clock.now();
    if (waitMs > 0) {
      await sleep(this.#files.clock, Math.min(waitMs, stats.tickMs), this.#tasks.signal);
    }
    if (!this.#packs.files.hasRoom) await this.#packs.files.waitForRoom();
    while (this.#readingFiles >= MAX_READING_FILES || this.#readingBytes >= MAX_READING_BYTES) {
      await this.#changed.wait();
    }
    return { done: this.#readAndAdd(entry) };
  }

  storeAlone(entry: SourceEntry): Promise<FileResult> {
    return this.#unpacked.storeAlone(entry);
  }

  async startDirectory<T>(entries: number, task: () => Promise<T>): Promise<{ done: Promise<T> }> {
    // A directory takes no permit of the task group: it waits for a pack that only the walk can fill.
    const weight = entries + 1;
    this.#waitingEntries += weight;
    const done = this.#tasks.watch(task()).finally(() => {
      this.#waitingEntries -= weight;
      this.#changed.notifyAll();
    });
    done.catch(ignoreError);
    if (this.#waitingEntries > MAX_WAITING_ENTRIES) await this.finishFiles();
    while (this.#waitingEntries > MAX_WAITING_ENTRIES) await this.#changed.wait();
    return { done };
  }

  async addDirectory(entry: CacheableEntry, listing: ListingBuilder): Promise<DirectoryResult> {
    const added = await this.#packs.addDirectory(entry, listing);
    listing.release();
    if ('cap' in added) return { content: added.cap, result: Promise.resolve(added) };
    const result = added.pack.stored.then((pack) => memberResult('DIR2-PACK', added, pack));
    return { content: added, result };
  }

  async finishFiles(): Promise<void> {
    while (this.#readingFiles > 0) await this.#changed.wait();
    this.#packs.files.closePack();
  }

  finishDirectories(): void {
    this.#packs.directories.closePack();
  }

  async #readAndAdd(entry: SourceEntry): Promise<FileResult> {
    const { location, stats } = entry;
    this.#readingFiles++;
    this.#readingBytes += stats.size;
    let adding;
    try {
      const content = await this.#files.read({ location, size: stats.size, stamp: stats.stamp });
      adding = content && this.#packs.addFile(entry, content);
    } finally {
      this.#readingFiles--;
      this.#readingBytes -= stats.size;
      this.#changed.notifyAll();
    }
    return adding ?? this.storeAlone(entry);
  }
}
