import { badReply } from '../http/http-message.js';
import {
  bucketPath,
  CONTAINER_HEADER_BYTES,
  isStorageIndex,
  shareNumberOf,
} from '../share-container.js';
import type { Call, ListedShare, Listing, PageStart, SharePage } from '../storage-server.js';
import type { Bucket } from './bucket.js';
import type { ListedObject } from './listings.js';

const SHARES = 'shares/';

/** Lists the shares of one file. */
export async function listFile(bucket: Bucket, storageIndex: string, call: Call): Promise<Listing> {
  const start = `${bucketPath(storageIndex)}/`;
  const { value: objects, httpStatus } = await bucket.listObjects(start, call);
  const sizes = new Map(objects.map(({ key, storedBytes }) => [shareNumberOf(key), storedBytes]));
  const shares = [...sizes.keys()].filter((share) => share !== undefined).sort((a, b) => a - b);
  const lengths = shares.flatMap((share) => sizes.get(share) ?? []).map(shareBytesIn);
  return { shares, httpStatus, ...(lengths.length === shares.length && { lengths }) };
}

/** Lists a page of the shares of all files. Its cursor is the last key, below `shares/`. */
export async function listPage(bucket: Bucket, start: PageStart, call: Call): Promise<SharePage> {
  // The storage index is cut short, because SeaweedFS would skip a directory of that very name.
  const after =
    'cursor' in start ? start.cursor : bucketPath(start.storageIndex).slice(SHARES.length, -1);
  const { value: page, httpStatus } = await bucket.listObjectsAfter(SHARES, after, call);
  const first = 'cursor' in start ? '' : start.storageIndex;
  const shares = page.objects.flatMap(shareIn).filter(({ storageIndex }) => storageIndex >= first);
  const cursor = page.isTruncated ? page.objects.at(-1)?.key : null;
  if (cursor === undefined) throw badReply(httpStatus, 'its page is empty, and not the last');
  return { shares, cursor, httpStatus };
}

function shareIn({ key, storedBytes }: ListedObject): ListedShare[] {
  const [folder, storageIndex = '', name = '', ...deeper] = key.split('/');
  const share = shareNumberOf(name);
  const isInPlace = isStorageIndex(storageIndex) && folder === storageIndex.slice(0, 2);
  if (!isInPlace || share === undefined || deeper.length > 0) return [];
  const length = storedBytes === undefined ? {} : { length: shareBytesIn(storedBytes) };
  return [{ storageIndex, share, ...length }];
}

function shareBytesIn(storedBytes: number): number {
  return Math.max(0, storedBytes - CONTAINER_HEADER_BYTES);
}
