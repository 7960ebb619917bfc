import { realpath } from 'node:fs/promises';
import { runtimeOf } from '../api/runtime.js';
import { TaskGroup } from '../base/task-group.js';
import { invariant, WaybillError } from '../errors.js';
import { memberSecretOf, PACK_SEGMENT_SIZE } from '../format/pack.js';
import type { Waybill } from '../index.js';
import { Archiver } from './archiver.js';
import { reviewCache } from './cache-review.js';
import { checkDirectory, checkPutOptions } from './check-options.js';
import { Confirmer } from './confirmer.js';
import { ContentStore, type TreeVault } from './content-store.js';
import { DirectoryScanner } from './directory-scanner.js';
import { openExclusions } from './exclusions.js';
import { digestOf, FileCache } from './file-cache.js';
import { BatchedFileSystem } from './file-system.js';
import { MountPoints, parentDeviceOf } from './mount-points.js';
import { bytesOf, diskPathOf, ROOT_PATH, showPath, type DiskPath } from './names.js';
import type { PutTreeOptions } from './options.js';
import { PackIndex } from './pack-index.js';
import { PackStore } from './pack-store.js';
import { PutReport } from './put-report.js';
import type { PutTreeResult } from './results.js';
import { lstatSource, reading } from './source-files.js';
import type { SourceStats } from './source-stats.js';
import { completeTasks, quote } from './tree-errors.js';
import { PackedWriter, UnpackedWriter, type TreeWriter } from './tree-writer.js';

/** The most links and unpacked directories that are being stored at once. */
const TASK_CONCURRENCY = 96;
/** Confirming renews leases, which last 31 days on Tahoe-LAFS. */
const CONFIRM_AFTER_MS = 7 * 24 * 60 * 60_000;

/**
 * Stores a directory and all that is in it, and gives one cap. The same call again reads only
 * what changed, and goes on with what was interrupted.
 *
 * An entry that cannot be read is listed in `skipped`, and the rest is stored. If the servers are
 * at fault there is no cap: it rejects with an `UploadError` (`UNHAPPY` or `PAUSED`).
 *
 * @example
 * ```ts
 * const { cap, skipped } = await putTree(waybill, 'photos', { pack: true, exclude: ['*.tmp'] });
 * ```
 */
export function putTree(
  waybill: Waybill,
  directory: string,
  options: PutTreeOptions = {},
): Promise<PutTreeResult> {
  return putTreeIn(undefined, waybill, directory, options);
}

/** The same, in a vault if there is one. */
export async function putTreeIn(
  vault: TreeVault | undefined,
  waybill: Waybill,
  directory: string,
  options: PutTreeOptions,
): Promise<PutTreeResult> {
  checkDirectory(directory);
  checkPutOptions(options);
  const root = diskPathOf(await reading(diskPathOf(directory), (at) => realpath(at, 'buffer')));
  const stats = await lstatSource(root);
  if (stats.type !== 'directory') {
    const problem = `${quote(root)} is not a directory. Store a file with put.`;
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }
  const run = new TreeRun(waybill, root, options, vault);
  try {
    return await run.store(stats);
  } finally {
    await run.close();
  }
}

/** The parts of one call of `putTree`. */
class TreeRun {
  readonly #tasks: TaskGroup;
  readonly #report: PutReport;
  readonly #mounts: MountPoints;
  readonly #confirmer: Confirmer;
  readonly #cache: FileCache;
  readonly #index: PackIndex | undefined;
  readonly #store: ContentStore;
  readonly #files: BatchedFileSystem;

  constructor(
    private readonly waybill: Waybill,
    private readonly root: DiskPath,
    private readonly options: PutTreeOptions,
    private readonly vault: TreeVault | undefined,
  ) {
    const { confirmAfterMs = CONFIRM_AFTER_MS, verify = false, pack = false } = options;
    const treeId = digestOf(bytesOf((vault?.id ?? '') + root));
    const { signal } = (this.#tasks = new TaskGroup(TASK_CONCURRENCY, options.signal));
    const report = (this.#report = new PutReport(options));
    const confirmer = new Confirmer(waybill, report, { confirmAfterMs, verify, signal });
    // Each packed tree has a cache of its own, because a pack is kept or replaced for one tree.
    const cache = pack
      ? new FileCache(waybill, `waybill/packed/${treeId}`, root.slice(0, -1))
      : new FileCache(waybill, 'waybill/tree');
    this.#confirmer = confirmer;
    this.#cache = cache;
    this.#index = pack
      ? new PackIndex(new FileCache(waybill, `waybill/packs/${treeId}`))
      : undefined;
    this.#store = new ContentStore(waybill, {
      treeId,
      vault,
      cache,
      confirmer,
      report,
      verify,
      signal,
    });
    this.#mounts = new MountPoints(waybill, root);
    this.#files = new BatchedFileSystem(waybill);
  }

  async store(stats: SourceStats): Promise<PutTreeResult> {
    const result = await completeTasks(this.#tasks, this.options.signal, () => this.#walk(stats));
    if (this.#report.refusal) throw this.#report.refusal;
    invariant(result, 'a tree that no server refused to have a cap');
    await Promise.all([this.#store.cancelLeftovers(), this.#mounts.save(), this.#cache.save()]);
    return this.#report.result(result, this.#mounts.goneEmpty);
  }

  async close(): Promise<void> {
    await Promise.all([this.#confirmer.close(), this.#files.close()]);
  }

  async #walk(stats: SourceStats): ReturnType<Archiver['archive']> {
    const { root, waybill, options } = this;
    const [tasks, cache, files] = [this.#tasks, this.#cache, this.#files];
    const [confirmer, mounts, report] = [this.#confirmer, this.#mounts, this.#report];
    const exclusions = await openExclusions(waybill.ownPaths, options.exclude);
    const [cached] = await cache.find([root]);
    await mounts.check({ allowEmpty: options.allowEmpty ?? false, isCached: cached !== undefined });
    const review = await reviewCache({
      ...{ root, cache, files, exclusions, confirmer },
      ...{ unmounted: mounts.goneEmpty, signal: tasks.signal },
    });
    // An upload may begin before the walk reaches the first unchanged file.
    if (review.hasUploads) this.#store.assumeProgress();
    await this.#index?.load(review, confirmer);
    await confirmer.checkSample();
    await this.#index?.confirm(this.#store);

    const scanner = new DirectoryScanner(files, review.isEmpty ? undefined : cache, exclusions);
    const archiver = new Archiver({ tasks, scanner, report, mounts, writer: this.#openWriter() });
    const entry = { name: '', location: root, path: ROOT_PATH, depth: 0, readableAt: 0 };
    return archiver.archive({ ...entry, stats, cached }, await parentDeviceOf(root));
  }

  #openWriter(): TreeWriter {
    const { waybill, root } = this;
    const unpacked = new UnpackedWriter(this.#store, this.#tasks);
    if (!this.#index) return unpacked;
    const packs = new PackStore({
      store: this.#store,
      cache: this.#cache,
      index: this.#index,
      secret: memberSecretOf((this.vault ?? runtimeOf(waybill).services.secrets()).convergence),
      segmentSize: Math.min(waybill.terms.segmentSize, PACK_SEGMENT_SIZE),
      rootName: showPath(root),
      clock: waybill.clock,
      signal: this.#tasks.signal,
    });
    return new PackedWriter(packs, unpacked, this.#files, this.#tasks);
  }
}
