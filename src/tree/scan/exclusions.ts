import { lstat, realpath } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import ignore from 'ignore';
import type { SourceStats } from '../disk/source-stats.js';
import type { TreeSourceOptions } from '../options.js';
import { bytesOf, diskPathOf, pathOnDisk, type DiskPath } from '../paths.js';
import { IGNORE_OPTIONS, patternsFromRoot } from './exclude-patterns.js';
import { readChunks } from './source-files.js';

/** The Cache Directory Tagging Specification gives this name, and what the file starts with. */
export const CACHE_TAG = 'CACHEDIR.TAG';
const CACHE_SIGNATURE = 'Signature: 8a477f597d28d172789f06886806bc55';

/** What a run leaves out on purpose. */
export interface Exclusions {
  /** Whether `isElsewhere` or `isCache` can be true. */
  readonly hasDirectoryRules: boolean;
  /** A test of paths in the tree. It remembers each one, so take one for each directory. */
  matcher(): (path: string, isDirectory: boolean) => boolean;
  /** Storing Waybill's own files would change them, and so every run would store more. */
  isOwn(location: DiskPath): boolean;
  /** Whether a directory is stored as an empty one, because it is on another file system. */
  isElsewhere(directory: Pick<SourceStats, 'device'>): boolean;
  /** Whether a directory is stored with its `CACHE_TAG` alone. */
  isCache(directory: DiskPath): Promise<boolean>;
}

export async function openExclusions(
  ownPaths: readonly string[],
  root: { readonly directory: string; readonly device: bigint },
  { exclude = [], excludeCaches = false, oneFileSystem = false }: TreeSourceOptions,
): Promise<Exclusions> {
  const patterns = exclude.length > 0 ? await patternsFromRoot(exclude, root.directory) : [];
  const rules = ignore(IGNORE_OPTIONS).add(patterns);
  const own = (await Promise.all(ownPaths.map(locate))).map(diskPathOf);
  return {
    hasDirectoryRules: excludeCaches || oneFileSystem,
    matcher() {
      if (patterns.length === 0) return () => false;
      const tester = ignore(IGNORE_OPTIONS).add(rules);
      return (path, isDirectory) =>
        tester.ignores(path.normalize('NFC') + (isDirectory ? '/' : ''));
    },
    isOwn: (location) => own.includes(location),
    isElsewhere: ({ device }) => oneFileSystem && device !== root.device,
    isCache: async (directory) =>
      excludeCaches && hasSignature(pathOnDisk(directory, CACHE_TAG)).catch(() => false),
  };
}

async function hasSignature(location: DiskPath): Promise<boolean> {
  if (!(await lstat(bytesOf(location))).isFile()) return false;
  for await (const start of readChunks(location, CACHE_SIGNATURE.length)) {
    return start.toString('latin1') === CACHE_SIGNATURE;
  }
  return false;
}

/** Where a path really leads, even if its last name is yet to be made. */
async function locate(path: string): Promise<string> {
  const parent = await realpath(dirname(path)).catch(() => dirname(path));
  return realpath(path).catch(() => join(parent, basename(path)));
}
