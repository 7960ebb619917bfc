import { liveFiles, type VaultFile } from '../catalogue/file-table.js';
import { nameHistories } from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import { reachCurrentNames } from '../files/needed-files.js';
import { requireAllRead } from '../files/reachable-files.js';
import type { VaultParts } from '../vault-parts.js';
import type { GracePeriod } from './grace-period.js';

/** What one look at a catalogue found. */
export interface Mark {
  /** The files that nothing needs, by storage index. */
  readonly garbage: ReadonlyMap<string, VaultFile>;
  /** Of the files that no name needs, but that are kept for now. */
  readonly pendingBytes: number;
}

/** Finds the files that no name has needed for the grace period. It throws if it is in doubt. */
export async function markFiles(
  { context, uploader }: VaultParts,
  snapshot: Snapshot,
  grace: GracePeriod,
  signal: AbortSignal,
): Promise<Mark> {
  const reached = await reachCurrentNames(context.waybill, snapshot, signal);
  requireAllRead(reached.unread, 'Nothing was deleted');
  const named = new Set(reached.files.keys());
  // A lost tree cannot say which files it needs, but all of them were stored before its name.
  let lostTreeTime = -Infinity;
  for await (const histories of nameHistories(snapshot)) {
    for (const version of histories.flatMap((history) => grace.keptButUnnamed(history))) {
      const unread = reached.unread.length;
      await reached.addObjects(version.object ? [version.object] : []);
      if (version.isLost && reached.unread.splice(unread).length > 0) {
        lostTreeTime = Math.max(lostTreeTime, version.time);
      }
    }
  }
  requireAllRead(reached.unread, 'Nothing was deleted', 'or wait for its grace period to end');

  const isInUse = async ({ time, claims }: VaultFile): Promise<boolean> => {
    if (!grace.isPast(time) || time <= lostTreeTime) return true;
    for (const claimant of claims) if (await uploader.isActive({ claimant, time })) return true;
    return false;
  };
  const garbage = new Map<string, VaultFile>();
  let pendingBytes = 0;
  for await (const page of liveFiles(snapshot)) {
    for (const [storageIndex, file] of page) {
      if (named.has(storageIndex)) continue;
      if (reached.files.has(storageIndex) || (await isInUse(file))) {
        pendingBytes += file.storedBytes;
      } else garbage.set(storageIndex, file);
    }
  }
  return { garbage, pendingBytes };
}
