import { resourceLimitError } from '../../errors.js';
import { bucketPath, shareNumberOf } from '../share-container.js';
import type { Listing } from '../storage-server.js';
import type { FolderIo } from './folder-io.js';
import { shareLength } from './read-share.js';

/** The complete shares of a file. Their lengths are left out if one of them cannot be read. */
export async function listShares(io: FolderIo, storageIndex: string): Promise<Listing> {
  const bucket = bucketPath(storageIndex);
  const names = await io.namesIn(bucket);
  const shares: number[] = [];
  const lengths: number[] = [];
  for (const share of names.flatMap((name) => shareNumberOf(name) ?? []).sort((a, b) => a - b)) {
    try {
      const length = await io.run(() => shareLength(io.absolute(`${bucket}/${share}`)));
      if (length === undefined) continue;
      lengths.push(length);
    } catch (error) {
      // One unreadable share must not hide the others. Reading it will say what is wrong.
      if (resourceLimitError(error)) throw error;
    }
    shares.push(share);
  }
  return lengths.length === shares.length ? { shares, lengths } : { shares };
}
