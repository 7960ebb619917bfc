import { isCount } from './request-errors.js';
import { checkStorageIndex } from './share-container.js';
import { StorageError } from './storage-error.js';
import type { RecordName } from './storage-server.js';

export const MAX_RECORD_BYTES = 8 * 2 ** 20;

/** `records/SI`, where a folder or a bucket keeps a set of records. */
export function recordSetPath(storageIndex: string): string {
  checkStorageIndex(storageIndex);
  return `records/${storageIndex}`;
}

export function recordPath({ storageIndex, id }: RecordName): string {
  if (!isCount(id)) throw new StorageError('permanent', "A record's id must be a whole number.");
  return `${recordSetPath(storageIndex)}/${id}`;
}

/** The ids that these names stand for. Other names are left out. */
export function recordIdsAmong(names: readonly string[]): number[] {
  return names
    .filter((name) => /^(0|[1-9]\d*)$/.test(name))
    .map(Number)
    .filter(isCount);
}
