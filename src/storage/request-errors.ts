/* The request errors that all back ends share. */
import { StorageError } from './storage-error.js';
import type { ByteRange } from './storage-server.js';

/**
 * Throws unless the offset and length are whole numbers, and the range ends by `endBytes` if given.
 */
export function checkRange({ offset, length }: ByteRange, endBytes?: number): void {
  const fits = endBytes === undefined || (isCount(endBytes) && offset + length <= endBytes);
  if (!isCount(offset) || !isCount(length) || !fits) {
    throw new StorageError('permanent', `${length} bytes at ${offset} are no part of a share.`);
  }
}

export function wrongLength(length: number): StorageError {
  return new StorageError('permanent', `The body of a write did not have its ${length} bytes.`);
}

/** The error of a request whose caller stopped waiting. */
export function abandoned(signal: AbortSignal): StorageError {
  return new StorageError('transient', 'The request was abandoned.', { cause: signal.reason });
}

export function isCount(value: unknown): value is number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
}
