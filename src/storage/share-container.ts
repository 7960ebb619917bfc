import { StorageError } from './storage-error.js';
import type { ShareName } from './storage-server.js';

/** A stored share begins with three 32-bit words: version, length and number of leases. */
export const CONTAINER_HEADER_BYTES = 12;

const LEASE_BYTES = 72;
const WRITTEN_VERSION = 2;
/** The two versions differ only in how leases are encoded. */
const READABLE_VERSIONS = [1, 2];
const MAX_WORD = 2 ** 32 - 1;
const MAX_SHARE_NUMBER = 255;

/** The header of a share stored without leases. */
export function containerHeader(shareBytes: number): Uint8Array {
  const header = Buffer.alloc(CONTAINER_HEADER_BYTES);
  header.writeUInt32BE(WRITTEN_VERSION, 0);
  header.writeUInt32BE(Math.min(shareBytes, MAX_WORD), 4);
  return header;
}

/**
 * The length of the share in a container, from the container's header and size. As on a Tahoe-LAFS
 * server, the length word is ignored, because it saturates at 4 GiB. An invalid container gives 0,
 * so it reads as a truncated share.
 */
export function containedShareBytes(header: Uint8Array, containerBytes: number): number {
  if (header.length < CONTAINER_HEADER_BYTES) return 0;
  const words = new DataView(header.buffer, header.byteOffset, CONTAINER_HEADER_BYTES);
  if (!READABLE_VERSIONS.includes(words.getUint32(0))) return 0;
  return Math.max(0, containerBytes - CONTAINER_HEADER_BYTES - words.getUint32(8) * LEASE_BYTES);
}

/** Whether a text is a storage index: 26 characters of lower-case base32. */
export function isStorageIndex(text: string): boolean {
  return /^[a-z2-7]{26}$/.test(text);
}

/** The path of a file's shares, `shares/xx/SI`. Throws if the storage index is invalid. */
export function bucketPath(storageIndex: string): string {
  checkStorageIndex(storageIndex);
  return `shares/${storageIndex.slice(0, 2)}/${storageIndex}`;
}

export function checkStorageIndex(storageIndex: string): void {
  if (isStorageIndex(storageIndex)) return;
  throw new StorageError(
    'permanent',
    'That is not a storage index. Pass 26 characters of lower-case base32.',
  );
}

/**
 * The path of a share, `shares/xx/SI/n`. Throws if the storage index or share number is invalid.
 */
export function sharePath({ storageIndex, share }: ShareName): string {
  if (shareNumberOf(String(share)) === undefined) {
    throw new StorageError(
      'permanent',
      `That is not a share number. Pass a whole number from 0 to ${MAX_SHARE_NUMBER}.`,
    );
  }
  return `${bucketPath(storageIndex)}/${share}`;
}

/** Parses a file or object name as a share number. Returns undefined if it is not one. */
export function shareNumberOf(entryName: string): number | undefined {
  if (!/^(0|[1-9]\d{0,2})$/.test(entryName)) return undefined;
  const share = Number(entryName);
  return share <= MAX_SHARE_NUMBER ? share : undefined;
}
