import { access, constants } from 'node:fs/promises';
import type { Waybill } from '../../api/waybill.js';
import { callIgnoringErrors } from '../../base/call-ignoring-errors.js';
import { asWaybillError, WaybillError } from '../../errors.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { checkDirectory, checkPutOptions } from '../check-options.js';
import { BatchedFileSystem } from '../disk/file-system.js';
import type { PreviewTreeOptions } from '../options.js';
import type { PreviewedEntry, TreePreview } from '../results.js';
import { DirectoryScanner, type SourceEntry } from '../scan/directory-scanner.js';
import { Omissions } from '../scan/omissions.js';
import { reading } from '../scan/source-files.js';
import { openTreeSource } from '../scan/tree-source.js';
import { TreeStats } from '../tree-counts.js';
import { throwIfAborted } from '../tree-errors.js';
import { isSourceFault } from './put-report.js';

/**
 * Says what `putTree` would store, read and leave out. It reads no file's content, asks no server and
 * records nothing. So it cannot foresee what a run would store again because the servers lost it.
 */
export function previewTree(
  waybill: Waybill,
  directory: string,
  options: PreviewTreeOptions = {},
): Promise<TreePreview> {
  return previewTreeIn(undefined, waybill, directory, options);
}

/** The same, in a vault if there is one. */
export async function previewTreeIn(
  vaultId: string | undefined,
  waybill: Waybill,
  directory: string,
  options: PreviewTreeOptions,
): Promise<TreePreview> {
  checkDirectory(directory);
  checkPutOptions(options);
  const { root, cache, exclusions } = await openTreeSource(waybill, directory, options, vaultId);
  const hasCache = !options.force && runtimeOf(waybill).settings.hasJournal?.() !== false;
  const files = new BatchedFileSystem(waybill);
  try {
    const scanner = new DirectoryScanner(files, hasCache ? cache : undefined, exclusions);
    const preview = new Preview(scanner, options);
    await preview.visitDirectory(root);
    return preview.result();
  } finally {
    await files.close();
  }
}

class Preview {
  readonly #scanner: DirectoryScanner;
  readonly #options: PreviewTreeOptions;
  readonly #stats: TreeStats;
  readonly #omissions = new Omissions();
  #unchangedFiles = 0;
  #bytesToRead = 0;

  constructor(scanner: DirectoryScanner, options: PreviewTreeOptions) {
    this.#scanner = scanner;
    this.#options = options;
    this.#stats = new TreeStats(options.onSkip);
  }

  async visitDirectory(directory: SourceEntry): Promise<void> {
    const scan = this.#scanner.scan(directory);
    let page = await scan.nextPage();
    this.#add({ path: directory.path, type: 'directory', size: null, unchanged: false });
    for (; page; page = await scan.nextPage()) {
      for (const entry of page) {
        throwIfAborted(this.#options.signal);
        if (!('reason' in entry)) await this.#visit(entry);
        else if (entry.reason instanceof WaybillError) this.#stats.skip(entry.path, entry.reason);
        else this.#omissions.add(entry.path, entry.reason);
      }
    }
  }

  result(): TreePreview {
    return {
      ...this.#stats.counts,
      skipped: this.#stats.skipped,
      ...this.#omissions.result(),
      unchangedFiles: this.#unchangedFiles,
      bytesToRead: this.#bytesToRead,
    };
  }

  async #visit(entry: SourceEntry): Promise<void> {
    const { path, location, stats, cached } = entry;
    try {
      if (stats.type === 'directory') await this.visitDirectory(entry);
      else if (stats.type === 'symlink') {
        this.#add({ path, type: 'symlink', size: null, unchanged: false });
      } else {
        const unchanged = cached?.stamp === stats.stamp;
        if (!unchanged) await reading(location, (at) => access(at, constants.R_OK));
        this.#add({ path, type: 'file', size: stats.size, unchanged });
      }
    } catch (error) {
      if (!isSourceFault(error)) throw asWaybillError(error);
      this.#stats.skip(path, error);
    }
  }

  #add(entry: PreviewedEntry): void {
    this.#stats.add(entry.type, entry.size ?? 0);
    if (entry.unchanged) this.#unchangedFiles++;
    else this.#bytesToRead += entry.size ?? 0;
    callIgnoringErrors(() => this.#options.onEntry?.(entry));
  }
}
