import type { ByteRange, ShareName, StorageServer } from '../storage/storage-server.js';

/** The methods of a `StorageServer` that send a request. */
export type RequestMethod = Exclude<
  keyof StorageServer,
  'traits' | 'close' | 'listPage' | 'deleteShare' | 'deletePartials' | 'vaultRecords'
>;

/** What a request asked for, without its bytes and secrets. */
export interface StorageRequest {
  readonly method: RequestMethod;
  /**
   * Set on a request about a vault's records. Its method is then `list`, `read`, `renew`, `append`
   * for a write, or `discard` for a deletion. The deletion of a share is a `discard` too.
   */
  readonly isRecord?: true;
  /**
   * Absent from `describe`, from the `list` that stands for a `listPage`, and from the `abort` that
   * stands for a `deletePartials`.
   */
  readonly storageIndex?: string;
  /** The share that it is about, where it is about one. */
  readonly share?: number;
  /** The shares that an `allocate` asks for. */
  readonly shares?: readonly number[];
  /** Where an `append` or a `read` begins. */
  readonly offset?: number;
  /** How many bytes an `append` or a `read` covers. */
  readonly length?: number;
}

/** Describes a request about one share. */
export function shareRequest(
  method: RequestMethod,
  { storageIndex, share }: ShareName,
  range?: ByteRange,
): StorageRequest {
  return range
    ? { method, storageIndex, share, offset: range.offset, length: range.length }
    : { method, storageIndex, share };
}
