import { rmdir } from 'node:fs/promises';
import { ignoreErrorCodes, succeeds, syncDirectory, system } from '../../base/fs.js';
import { Semaphore } from '../../base/semaphore.js';
import { StorageError } from '../storage-error.js';
import { classifyError, offline } from './folder-errors.js';
import { INCOMING } from './partial-name.js';

/** Node has four threads for all file I/O, so a mount that hangs must not occupy more than two. */
const MAX_THREADS = 2;

/** Where a folder is, and the file in it that shows that it is mounted. */
export interface FolderAddress {
  readonly root: string;
  readonly marker: string;
}

/**
 * The system calls on one folder. Paths are relative to the folder, at most two calls run at once,
 * and every failure is thrown as a `StorageError`.
 */
export class FolderIo {
  readonly root: string;
  /** Fails unless the folder is mounted. */
  readonly checkMarker: () => Promise<void>;
  /** The names in the directory of partial shares. */
  readonly incoming = this.coalesce(() => this.#namesIn(INCOMING));
  readonly #threads = new Semaphore(MAX_THREADS);
  readonly #queuedSyncs = new Map<string, () => Promise<void>>();

  constructor({ root, marker }: FolderAddress) {
    this.root = root;
    this.checkMarker = this.coalesce(() =>
      system.access(this.absolute(marker)).catch((cause: unknown) => {
        throw offline(root, cause);
      }),
    );
  }

  absolute(path: string): string {
    return `${this.root}/${path}`;
  }

  /** Runs a job that makes one system call at a time and waits for nothing else. */
  async run<T>(job: () => Promise<T>): Promise<T> {
    try {
      return await this.#threads.run(job);
    } catch (error) {
      throw classifyError(this.root, error);
    }
  }

  /**
   * Wraps a job so that all callers share one run of it while it waits for a thread. No caller gets
   * the result of a run that began before it asked.
   */
  coalesce<T>(job: () => Promise<T>): () => Promise<T> {
    let queued: Promise<T> | undefined;
    const begin = (): Promise<T> => {
      queued = undefined;
      return job();
    };
    return () => (queued ??= Promise.resolve().then(() => this.run(begin)));
  }

  /** The names in a directory, or none if it is missing. */
  namesIn(path: string): Promise<string[]> {
    return this.run(() => this.#namesIn(path));
  }

  /** Resolves to false if the parent directory is missing. */
  makeDirectory(path: string): Promise<boolean> {
    return this.run(() =>
      succeeds(ignoreErrorCodes(system.mkdir(this.absolute(path)), 'EEXIST'), 'ENOENT'),
    );
  }

  /** Makes the entries of a directory durable. */
  syncDirectory(path: string): Promise<void> {
    let sync = this.#queuedSyncs.get(path);
    if (!sync) {
      sync = this.coalesce(() => {
        this.#queuedSyncs.delete(path);
        return syncDirectory(this.absolute(path));
      });
      this.#queuedSyncs.set(path, sync);
    }
    return sync();
  }

  /** Resolves to a descriptor, or to undefined if the file or its directory is missing. */
  open(path: string, flags: 'wx' | 'r+'): Promise<number | undefined> {
    return this.run(() => ignoreErrorCodes(system.open(this.absolute(path), flags), 'ENOENT'));
  }

  /** Writes all of the bytes, however few of them one system call takes. */
  write(descriptor: number, bytes: Uint8Array, position: number): Promise<void> {
    return this.run(async () => {
      for (let done = 0; done < bytes.length;) {
        const left = bytes.length - done;
        const { bytesWritten } = await system.write(descriptor, bytes, done, left, position + done);
        if (bytesWritten === 0)
          throw new StorageError('transient', 'A disk took no bytes. Check it.');
        done += bytesWritten;
      }
    });
  }

  syncFile(descriptor: number): Promise<void> {
    return this.run(() => system.fdatasync(descriptor));
  }

  close(descriptor: number): Promise<void> {
    return this.run(() => system.close(descriptor));
  }

  /** Resolves to whether the file was there to move. */
  move(from: string, to: string): Promise<boolean> {
    return this.run(() =>
      succeeds(system.rename(this.absolute(from), this.absolute(to)), 'ENOENT'),
    );
  }

  /** Resolves to whether the file was there to remove. */
  remove(path: string): Promise<boolean> {
    return this.run(() => succeeds(system.unlink(this.absolute(path)), 'ENOENT'));
  }

  /** Resolves to false if the directory has entries, and to true if it is gone. */
  removeIfEmpty(path: string): Promise<boolean> {
    const removing = (): Promise<unknown> => ignoreErrorCodes(rmdir(this.absolute(path)), 'ENOENT');
    return this.run(() => succeeds(removing(), 'ENOTEMPTY', 'EEXIST'));
  }

  /**
   * This must not ask for the entries' types. Where a file system gives none, as NFS may not, Node
   * looks each entry up, and fails with ENOENT if one has been renamed meanwhile. That error would
   * look like a missing directory.
   */
  async #namesIn(path: string): Promise<string[]> {
    return (await ignoreErrorCodes(system.readdir(this.absolute(path)), 'ENOENT')) ?? [];
  }
}
