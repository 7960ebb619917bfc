import { readdir } from 'node:fs/promises';
import { ignoreError } from '../../base/ignore-error.js';
import { WaybillError } from '../../errors.js';
import type { CacheEntry, FileCache } from '../cache/file-cache.js';
import type { BatchedFileSystem } from '../disk/file-system.js';
import { msUntilNextTick, type SourceStats } from '../disk/source-stats.js';
import { TREE_LIMITS } from '../limits.js';
import { pathInTree, pathOnDisk, showPath, type DiskPath } from '../paths.js';
import { quotePath } from '../tree-errors.js';
import { CACHE_TAG, type Exclusions } from './exclusions.js';
import { reading, retryAtLimit } from './source-files.js';

/** This many entries of a directory are looked at together. */
const PAGE_ENTRIES = 256;

/** An entry of the tree that is being stored. */
export interface SourceEntry {
  readonly name: DiskPath;
  readonly location: DiskPath;
  /** Its path in the tree, as text. */
  readonly path: string;
  readonly depth: number;
  readonly stats: SourceStats;
  /** From this time on, any further write would show in its stamp. */
  readonly readableAt: number;
  /** What an earlier run stored from this location. */
  readonly cached: CacheEntry | undefined;
}

/** Where an entry is, on disk and in the tree. */
export type SourcePlace = Pick<SourceEntry, 'location' | 'path'>;

/** What it takes to store an entry whose content is at hand, and to record it in the cache. */
export interface CacheableEntry extends SourcePlace, Pick<SourceEntry, 'cached'> {
  readonly stats: Pick<SourceStats, 'stamp'>;
}

/**
 * An entry that will not be stored: it is excluded, is Waybill's own, is a socket, or has an error.
 * With `elsewhere` it stands for the content of a directory that is on another file system.
 */
export interface OmittedEntry extends SourcePlace {
  readonly reason: 'excluded' | 'own' | 'socket' | 'elsewhere' | WaybillError;
}

export type ScannedEntry = SourceEntry | OmittedEntry;

/** The entries of a directory in the order of their names' bytes, a page at a time. */
export interface DirectoryScan {
  /** Resolves to undefined after the last page. */
  nextPage(): Promise<ScannedEntry[] | undefined>;
}

/** Lists source directories, and finds each entry's stats and cache entry. */
export class DirectoryScanner {
  readonly #files: BatchedFileSystem;
  /** A first run has none to ask. */
  readonly #cache: FileCache | undefined;
  readonly #exclusions: Exclusions;

  constructor(files: BatchedFileSystem, cache: FileCache | undefined, exclusions: Exclusions) {
    this.#files = files;
    this.#cache = cache;
    this.#exclusions = exclusions;
  }

  isElsewhere({ stats }: SourceEntry): boolean {
    return this.#exclusions.isElsewhere(stats);
  }

  /** Starts on the first page at once, so that a caller can scan ahead of its need. */
  scan(directory: SourceEntry): DirectoryScan {
    const pages = this.#pages(directory);
    const load = (): Promise<ScannedEntry[] | undefined> => {
      const page = pages.next().then(({ value }) => value);
      page.catch(ignoreError);
      return page;
    };
    let next = load();
    return {
      nextPage() {
        const page = next;
        next = load();
        return page;
      },
    };
  }

  async *#pages(directory: SourceEntry): AsyncGenerator<ScannedEntry[], undefined> {
    const { location, depth } = directory;
    if (depth > TREE_LIMITS.depth) {
      const problem = `${quotePath(location)} is deeper than the limit of ${TREE_LIMITS.depth} levels.`;
      throw new WaybillError('INVALID_DIRECTORY', problem);
    }
    if (this.isElsewhere(directory)) {
      yield [{ path: directory.path, location, reason: 'elsewhere' }];
      return;
    }
    const list = (): Promise<DiskPath[]> => reading(location, (path) => readdir(path, 'latin1'));
    const names = (await retryAtLimit(this.#files.clock, list)).sort();
    const isCache = names.includes(CACHE_TAG) && (await this.#exclusions.isCache(location));
    if (isCache) yield this.#page(directory, names.splice(names.indexOf(CACHE_TAG), 1));
    for (let first = 0; first < names.length; first += PAGE_ENTRIES) {
      const page = names.slice(first, first + PAGE_ENTRIES);
      yield isCache
        ? page.map((name) => ({
            path: pathInTree(directory.path, showPath(name)),
            location: pathOnDisk(location, name),
            reason: 'excluded',
          }))
        : this.#page(directory, page);
    }
  }

  async #page(directory: SourceEntry, names: readonly DiskPath[]): Promise<ScannedEntry[]> {
    const locations = names.map((name) => pathOnDisk(directory.location, name));
    const [allStats, cached] = await Promise.all([
      this.#files.stat(locations),
      this.#cache?.find(locations),
    ]);
    const depth = directory.depth + 1;
    const now = this.#files.clock.now();
    const isExcluded = this.#exclusions.matcher();
    return allStats.map((stats, index) => {
      const name = names[index] ?? '';
      const location = locations[index] ?? '';
      const path = pathInTree(directory.path, showPath(name));
      const isDirectory = !(stats instanceof WaybillError) && stats.type === 'directory';
      if (isExcluded(path, isDirectory)) return { path, location, reason: 'excluded' };
      if (this.#exclusions.isOwn(location)) return { path, location, reason: 'own' };
      if (stats instanceof WaybillError) return { path, location, reason: stats };
      if (stats.type === 'socket') return { path, location, reason: 'socket' };
      if (stats.type === 'other') {
        const problem = `${quotePath(location)} is a pipe or a device, and has no content to store.`;
        return { path, location, reason: new WaybillError('SOURCE_UNREADABLE', problem) };
      }
      const readableAt = now + msUntilNextTick(stats, now);
      return { name, location, path, depth, stats, readableAt, cached: cached?.[index] };
    });
  }
}
