import { dirname } from 'node:path';
import { WaybillError } from '../../errors.js';
import type { BatchedFileSystem } from '../disk/file-system.js';
import { pathFromRoot, pathOnDisk, ROOT_PATH, type DiskPath } from '../paths.js';
import { CACHE_TAG, type Exclusions } from '../scan/exclusions.js';
import { throwIfAborted } from '../tree-errors.js';
import type { Confirmer } from './confirmer.js';
import type { FileCache } from './file-cache.js';

/** How much of what earlier runs stored is still in the tree. */
export interface CacheReview {
  /** By pack id: the content of its members that are unchanged, in bytes. */
  readonly liveBytes: ReadonlyMap<string, number>;
  /** Whether the cache has nothing of this tree. */
  readonly isEmpty: boolean;
  /** Whether earlier runs stored anything outside packs. */
  readonly hasUploads: boolean;
  /** Whether any path has changed or gone. */
  readonly hasChanges: boolean;
}

export interface CacheReviewDeps {
  readonly root: DiskPath;
  readonly cache: FileCache;
  readonly files: BatchedFileSystem;
  readonly exclusions: Exclusions;
  readonly confirmer: Confirmer;
  /** Paths in the tree whose disks are missing. Their entries are kept for when they are back. */
  readonly unmounted: readonly string[];
  readonly signal: AbortSignal;
}

/**
 * Compares a tree's cache with the disk before a run. It forgets the paths that are gone, and tells
 * the confirmer which uploads the run may rely on.
 */
export async function reviewCache(deps: CacheReviewDeps): Promise<CacheReview> {
  const { root, cache, files, exclusions, confirmer, unmounted, signal } = deps;
  const liveBytes = new Map<string, number>();
  const isUnmounted = (path: string): boolean =>
    unmounted.some((mount) => mount === ROOT_PATH || path.startsWith(`${mount}/`));
  let isEmpty = true;
  let hasUploads = false;
  let hasChanges = false;
  for await (const allEntries of cache.pagesBelow(root)) {
    throwIfAborted(signal);
    isEmpty &&= allEntries.length === 0;
    hasUploads ||= allEntries.some(([, entry]) => !('packId' in entry));
    const page = exclusions.hasDirectoryRules ? await withoutEmptied(allEntries, deps) : allEntries;
    const allStats = await files.stat(page.map(([location]) => location));
    const isExcluded = exclusions.matcher();
    const uploads = [];
    for (const [index, [location, entry]] of page.entries()) {
      const stats = allStats[index];
      const path = pathFromRoot(root, location);
      if (!stats || stats instanceof WaybillError) {
        const isGone = stats?.code === 'SOURCE_NOT_FOUND' && !isUnmounted(path);
        if (isGone) cache.set(location, null);
        hasChanges ||= isGone;
        continue;
      }
      const isDirectory = stats.type === 'directory';
      if (location !== root && isExcluded(path, isDirectory)) continue;
      // A directory's stamp also covers its entries, which are not known yet.
      const isChanged = isDirectory
        ? !entry.stamp.startsWith(stats.stamp)
        : entry.stamp !== stats.stamp;
      hasChanges ||= isChanged;
      if (isChanged && !isDirectory) continue;
      if ('packId' in entry) {
        liveBytes.set(entry.packId, (liveBytes.get(entry.packId) ?? 0) + entry.size);
      } else if (entry.happiness !== null) {
        uploads.push({ ...entry, happiness: entry.happiness });
      }
    }
    await confirmer.consider(uploads);
  }
  return { liveBytes, isEmpty, hasUploads, hasChanges };
}

/** Drops the entries that lie in a cache directory or on another file system, which the run omits. */
async function withoutEmptied<Entry>(
  page: readonly [DiskPath, Entry][],
  { root, files, exclusions }: CacheReviewDeps,
): Promise<[DiskPath, Entry][]> {
  const known = new Map<DiskPath, 'stored' | 'cache' | 'omitted'>();
  const isOmitted = async (location: DiskPath): Promise<boolean> => {
    if (location === root) return false;
    const parent = dirname(location);
    const state = known.get(parent) ?? (await stateOf(parent));
    known.set(parent, state);
    return state === 'cache' ? location !== pathOnDisk(parent, CACHE_TAG) : state === 'omitted';
  };
  const stateOf = async (directory: DiskPath): Promise<'stored' | 'cache' | 'omitted'> => {
    if (await isOmitted(directory)) return 'omitted';
    const [stats] = await files.stat([directory]);
    if (!stats || stats instanceof WaybillError) return 'stored';
    if (exclusions.isElsewhere(stats)) return 'omitted';
    return (await exclusions.isCache(directory)) ? 'cache' : 'stored';
  };
  const kept = [];
  for (const entry of page) if (!(await isOmitted(entry[0]))) kept.push(entry);
  return kept;
}
