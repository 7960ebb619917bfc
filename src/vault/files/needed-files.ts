/* Which files a vault's present names need. A collection may take any of them meanwhile. */
import type { Waybill } from '../../api/waybill.js';
import { findVaultFile } from '../catalogue/file-table.js';
import { currentObjects } from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import { ReachableFiles, type ReachedFile, type UnreadDirectory } from './reachable-files.js';

/** The files that a vault needs as of a snapshot. */
export interface NeededFiles {
  readonly snapshot: Snapshot;
  /** By storage index. */
  readonly files: ReadonlyMap<string, ReachedFile>;
  readonly unread: readonly UnreadDirectory[];
}

/** The catalogue's own files, and those that its present names reach. */
export async function reachCurrentNames(
  waybill: Waybill,
  snapshot: Snapshot,
  signal: AbortSignal,
): Promise<ReachableFiles> {
  const reached = new ReachableFiles(waybill, signal);
  for (const { cap } of snapshot.head.segments) reached.addFile(cap, ' (catalogue)');
  for await (const objects of currentObjects(snapshot)) await reached.addObjects(objects);
  return reached;
}

export function findNeededFiles(
  { catalogue, waybill }: VaultContext,
  signal: AbortSignal,
): Promise<NeededFiles> {
  return catalogue.read(
    async (snapshot, doubt) => {
      if (doubt) throw doubt;
      const { files, unread } = await reachCurrentNames(waybill, snapshot, signal);
      return { snapshot, files, unread };
    },
    ({ unread }) => unread.length > 0,
  );
}

/** The names that need each of these files now. A file that has been collected is left out. */
export async function namesThatNeed(
  { catalogue, waybill }: VaultContext,
  files: readonly string[],
  signal: AbortSignal,
): Promise<Map<string, string[]>> {
  if (files.length === 0) return new Map();
  return catalogue.read(async (snapshot, doubt) => {
    const names = new Map(files.map((storageIndex) => [storageIndex, [] as string[]]));
    for await (const objects of currentObjects(snapshot)) {
      for (const object of objects) {
        const reached = new ReachableFiles(waybill, signal);
        await reached.addObjects([object]);
        for (const storageIndex of reached.files.keys()) names.get(storageIndex)?.push(object.name);
      }
    }
    for (const [storageIndex, { length }] of names) {
      const isCollected = length === 0 && !doubt && !(await findVaultFile(snapshot, storageIndex));
      if (isCollected) names.delete(storageIndex);
    }
    return names;
  });
}
