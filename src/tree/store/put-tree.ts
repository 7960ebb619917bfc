import type { Waybill } from '../../api/waybill.js';
import { CancelScope } from '../../base/cancel-scope.js';
import { ignoreError } from '../../base/ignore-error.js';
import { TaskGroup } from '../../base/task-group.js';
import { invariant } from '../../errors.js';
import { memberSecretOf, PACK_SEGMENT_SIZE } from '../../format/pack.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { reviewCache } from '../cache/cache-review.js';
import { Confirmer } from '../cache/confirmer.js';
import { FileCache } from '../cache/file-cache.js';
import { PackIndex } from '../cache/pack-index.js';
import { BatchedFileSystem } from '../disk/file-system.js';
import type { PutTreeOptions } from '../options.js';
import { showPath } from '../paths.js';
import { PreviousTree } from '../read/previous-tree.js';
import type { PutTreeResult } from '../results.js';
import { TreeRecorder } from '../runs/tree-recorder.js';
import { DirectoryScanner } from '../scan/directory-scanner.js';
import { MountPoints, parentDeviceOf } from '../scan/mount-points.js';
import { openTreeSource, type TreeSource } from '../scan/tree-source.js';
import { completeTasks } from '../tree-errors.js';
import { Archiver } from './archiver.js';
import { ContentStore, type TreeVault } from './content-store.js';
import { EntryCarrier } from './entry-carrier.js';
import { PackStore } from './pack-store.js';
import { previewTreeIn } from './preview-tree.js';
import { PutReport } from './put-report.js';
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
  return TreeRecorder.record(waybill, { directory, storedAs: null }, options, (recorder) =>
    putTreeIn(undefined, waybill, directory, options, recorder),
  );
}

/** The same, in a vault if there is one. */
export async function putTreeIn(
  vault: TreeVault | undefined,
  waybill: Waybill,
  directory: string,
  options: PutTreeOptions,
  recorder: TreeRecorder,
): Promise<PutTreeResult> {
  const source = await openTreeSource(waybill, directory, options, vault?.id);
  const report = new PutReport(options, recorder, waybill.clock);
  const counting = new CancelScope();
  try {
    await recorder.begin(source.treeId, () => report.progress());
    const { meter } = report;
    if (meter && options.withTotal) {
      const quiet = { ...options, signal: counting.signal, onEntry: undefined, onSkip: undefined };
      const preview = previewTreeIn(vault?.id, waybill, directory, quiet);
      // The run itself meets, and reports, whatever stops the count.
      void counting.track(preview.then((total) => meter.setTotal(total), ignoreError));
    }
    const put = new TreePut(waybill, source, options, vault, report);
    return await put.store().finally(() => put.close());
  } finally {
    report.meter?.stop();
    counting.cancel();
    await counting.join();
  }
}

/** The parts of one call of `putTree`. */
class TreePut {
  readonly #waybill: Waybill;
  readonly #source: TreeSource;
  readonly #options: PutTreeOptions;
  readonly #vault: TreeVault | undefined;
  readonly #tasks: TaskGroup;
  readonly #report: PutReport;
  readonly #mounts: MountPoints;
  readonly #confirmer: Confirmer;
  readonly #cache: FileCache;
  readonly #index: PackIndex | undefined;
  readonly #store: ContentStore;
  readonly #files: BatchedFileSystem;
  readonly #previous: PreviousTree | undefined;

  constructor(
    waybill: Waybill,
    source: TreeSource,
    options: PutTreeOptions,
    vault: TreeVault | undefined,
    report: PutReport,
  ) {
    this.#waybill = waybill;
    this.#source = source;
    this.#options = options;
    this.#vault = vault;
    const { confirmAfterMs = CONFIRM_AFTER_MS, verify = false, pack = false } = options;
    const { treeId, cache, root } = source;
    this.#tasks = new TaskGroup(TASK_CONCURRENCY, options.signal);
    const { signal } = this.#tasks;
    this.#report = report;
    const confirmer = new Confirmer(waybill, report, { confirmAfterMs, verify, signal });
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
      force: options.force ?? false,
      signal,
    });
    this.#mounts = new MountPoints(waybill, root.location);
    this.#files = new BatchedFileSystem(waybill);
    this.#previous = vault && new PreviousTree(waybill, vault.treeName, root.location, signal);
  }

  async store(): Promise<PutTreeResult> {
    const result = await completeTasks(this.#tasks, this.#options.signal, () => this.#walk());
    if (this.#report.refusal) throw this.#report.refusal;
    invariant(result, 'a tree that no server refused to have a cap');
    await Promise.all([this.#store.cancelLeftovers(), this.#mounts.save(), this.#cache.save()]);
    return this.#report.result(result, this.#mounts.goneEmpty);
  }

  async close(): Promise<void> {
    this.#previous?.close();
    await Promise.all([this.#confirmer.close(), this.#files.close()]);
  }

  async #walk(): ReturnType<Archiver['archive']> {
    const source = this.#source;
    const options = this.#options;
    const root = source.root.location;
    const exclusions = source.exclusions;
    const tasks = this.#tasks;
    const cache = this.#cache;
    const files = this.#files;
    const confirmer = this.#confirmer;
    const mounts = this.#mounts;
    const report = this.#report;
    const [cached] = await cache.find([root]);
    await mounts.check({ allowEmpty: options.allowEmpty ?? false, isCached: cached !== undefined });
    const review = await reviewCache({
      root,
      cache,
      files,
      exclusions,
      confirmer,
      unmounted: mounts.goneEmpty,
      signal: tasks.signal,
    });
    // An upload may begin before the walk reaches the first unchanged file.
    if (review.hasUploads) this.#store.assumeProgress();
    await this.#index?.load(review, confirmer);
    await confirmer.checkSample();
    await this.#index?.confirm(this.#store);

    const scanner = new DirectoryScanner(files, review.isEmpty ? undefined : cache, exclusions);
    const writer = this.#openWriter();
    const carrier = this.#openCarrier(writer);
    const archiver = new Archiver({ tasks, scanner, report, mounts, writer, carrier });
    return archiver.archive({ ...source.root, cached }, await parentDeviceOf(root));
  }

  #openCarrier(writer: TreeWriter): EntryCarrier | undefined {
    if (!this.#vault || !this.#previous) return undefined;
    return new EntryCarrier({
      previous: this.#previous,
      exclusions: this.#source.exclusions,
      writer,
      report: this.#report,
      tasks: this.#tasks,
      onCarried: this.#vault.onCarried,
    });
  }

  #openWriter(): TreeWriter {
    const waybill = this.#waybill;
    const source = this.#source;
    const options = this.#options;
    const unpacked = new UnpackedWriter(this.#store, this.#tasks);
    if (!this.#index) return unpacked;
    const packs = new PackStore({
      store: this.#store,
      cache: this.#cache,
      index: this.#index,
      secret: memberSecretOf((this.#vault ?? runtimeOf(waybill).services.secrets()).convergence),
      segmentSize: Math.min(waybill.terms.segmentSize, PACK_SEGMENT_SIZE),
      rootName: showPath(source.root.location),
      clock: waybill.clock,
      signal: this.#tasks.signal,
    });
    return new PackedWriter(packs, unpacked, this.#files, this.#tasks, options.force ?? false);
  }
}
