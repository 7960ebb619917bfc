import { realpath } from 'node:fs/promises';
import type { Waybill } from '../../api/waybill.js';
import { WaybillError } from '../../errors.js';
import { digestOf, FileCache } from '../cache/file-cache.js';
import type { TreeSourceOptions } from '../options.js';
import { bytesOf, diskPathOf, ROOT_PATH } from '../paths.js';
import { quotePath } from '../tree-errors.js';
import type { SourceEntry } from './directory-scanner.js';
import { openExclusions, type Exclusions } from './exclusions.js';
import { lstatSource, reading } from './source-files.js';

/** A directory that is to be stored, and what earlier runs know of it. */
export interface TreeSource {
  readonly root: SourceEntry;
  /** Marks this tree's uploads in the journal. */
  readonly treeId: string;
  readonly cache: FileCache;
  readonly exclusions: Exclusions;
}

/** `vaultId` is that of the vault that it goes into, if any. */
export async function openTreeSource(
  waybill: Waybill,
  directory: string,
  options: TreeSourceOptions,
  vaultId = '',
): Promise<TreeSource> {
  const location = diskPathOf(await reading(diskPathOf(directory), (at) => realpath(at, 'buffer')));
  const stats = await lstatSource(location);
  if (stats.type !== 'directory') {
    const problem = `${quotePath(location)} is not a directory. Store a file with put.`;
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }
  const treeId = digestOf(bytesOf(vaultId + location));
  // Each packed tree has a cache of its own, because a pack is kept or replaced for one tree.
  const cache = options.pack
    ? new FileCache(waybill, `waybill/packed/${treeId}`, location.slice(0, -1))
    : new FileCache(waybill, 'waybill/tree');
  const { device } = stats;
  const exclusions = await openExclusions(waybill.ownPaths, { directory, device }, options);
  const place = { name: '', location, path: ROOT_PATH, depth: 0 };
  return { root: { ...place, stats, readableAt: 0, cached: undefined }, treeId, cache, exclusions };
}
