/* Which files a vault's present names need. A collection may take any of them meanwhile. */
import { findVaultFile } from '../catalogue/file-table.js';
import { nameHistories } from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import { ReachableFiles } from './reachable-files.js';

/** A tree that cannot be read may have been collected, so it is looked for in this many heads. */
const MAX_HEADS = 5;

/** The catalogue's own files, and those that its names reach. */
export async function reachCurrentNames(
  { catalogue, waybill }: VaultContext,
  signal: AbortSignal,
): Promise<{ reached: ReachableFiles; snapshot: Snapshot }> {
  for (let heads = 1; ; heads++) {
    const found = await catalogue.read(async (snapshot, doubt) => {
      if (doubt) throw doubt;
      const reached = new ReachableFiles(waybill, signal);
      for (const { cap } of snapshot.head.segments) reached.addFile(cap, ' (catalogue)');
      for await (const histories of nameHistories(snapshot)) {
        await reached.addObjects(histories.flatMap(([current]) => current?.object ?? []));
      }
      return { reached, snapshot };
    });
    if (found.reached.unread.length === 0 || heads === MAX_HEADS) return found;
    const { head } = await catalogue.readHead();
    if (head.nameChanges === found.snapshot.head.nameChanges) return found;
  }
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
    for await (const histories of nameHistories(snapshot)) {
      for (const object of histories.flatMap(([current]) => current?.object ?? [])) {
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
