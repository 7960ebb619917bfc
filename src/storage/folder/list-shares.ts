import { resourceLimitError } from '../../errors.js';
import { bucketPath, shareNumberOf } from '../share-container.js';
import type { Listing } from '../storage-server.js';
import type { FolderIo } from './folder-io.js';

/** The complete shares of a file. Their lengths are left out if one of them cannot be read. */
export async function listShares(io: FolderIo, storageIndex: string): Promise<Listing> {
  const bucket = bucketPath(storageIndex);
  const names = await io.namesIn(bucket);
  const named = names.flatMap((name) => shareNumberOf(name) ?? []).sort((a, b) => a - b);
  const measured = await Promise.all(
    named.map((share) =>
      io.shareLength(`${bucket}/${share}`).catch((error: unknown) => {
        // One unreadable share must not hide the others. Reading it will say what is wrong.
        if (resourceLimitError(error)) throw error;
        return null;
      }),
    ),
  );
  const shares = named.filter((_, index) => measured[index] !== undefined);
  const lengths = measured.filter((length) => typeof length === 'number');
  return lengths.length === shares.length ? { shares, lengths } : { shares };
}
