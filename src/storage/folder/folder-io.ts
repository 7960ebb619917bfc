import type { ByteRange, Call } from '../storage-server.js';

/**
 * The files of one folder, on this machine or on another. Paths are relative to the folder, and
 * every failure is thrown as a `StorageError`. `File` stands for a file that is open for writing.
 */
export interface FolderIo<File = unknown> {
  /** The folder's path or URL, for messages. */
  readonly root: string;

  /** Fails unless the folder is mounted. */
  checkMarker(): Promise<void>;
  /** The names in the directory of partial shares. */
  incoming(): Promise<string[]>;
  /** The names in a directory, or none if it is missing. */
  namesIn(path: string): Promise<string[]>;
  /** The free space: 0 if the folder is unwritable, and Infinity if it is unknown. */
  freeBytes(): Promise<number>;

  /** Resolves to false if the parent directory is missing. */
  makeDirectory(path: string): Promise<boolean>;
  /** Makes the entries of a directory durable. */
  syncDirectory(path: string): Promise<void>;
  /** Resolves to false if the directory has entries, and to true if it is gone. */
  removeIfEmpty(path: string): Promise<boolean>;

  /** Resolves to undefined if the file or its directory is missing. */
  open(path: string, flags: 'wx' | 'r+'): Promise<File | undefined>;
  write(file: File, bytes: Uint8Array, position: number): Promise<void>;
  syncFile(file: File): Promise<void>;
  close(file: File): Promise<void>;

  /**
   * Resolves to whether the file was there to move. Where a rename cannot replace a file, one that
   * has the new name already is kept, `from` is removed, and the result is false.
   */
  move(from: string, to: string): Promise<boolean>;
  /** Resolves to whether the file was there to remove. */
  remove(path: string): Promise<boolean>;

  /** Resolves to undefined if there is no such file, as do the next two. */
  sizeOf(path: string): Promise<number | undefined>;
  /** The length of the share in a container. */
  shareLength(path: string): Promise<number | undefined>;
  /** Reads a range of the share in a container. `onPiece` may throw, to stop a long read. */
  readShare(path: string, range: ByteRange, onPiece: () => void): Promise<Uint8Array | undefined>;
  /** Null if it is missing. Whatever cannot be a record reads as an empty one. */
  readRecord(path: string): Promise<Uint8Array | null>;

  /** Follows a request until the returned function is called. */
  watch?(call: Call): () => void;
}

/**
 * Wraps a job so that all callers share one run of it until `run` starts it. No caller gets the
 * result of a run that began before it asked.
 */
export function coalesce<T>(
  job: () => Promise<T>,
  run: (begin: () => Promise<T>) => Promise<T> = (begin) => begin(),
): () => Promise<T> {
  let queued: Promise<T> | undefined;
  const begin = (): Promise<T> => {
    queued = undefined;
    return job();
  };
  return () => (queued ??= Promise.resolve().then(() => run(begin)));
}
