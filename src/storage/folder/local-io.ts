import { constants } from 'node:fs';
import { open, rmdir } from 'node:fs/promises';
import { ignoreErrorCodes, succeeds, syncDirectory, system } from '../../base/fs.js';
import { Semaphore } from '../../base/semaphore.js';
import { MAX_RECORD_BYTES } from '../record-paths.js';
import { StorageError } from '../storage-error.js';
import type { ByteRange } from '../storage-server.js';
import { classifyError, FORBIDDEN, offline } from './folder-errors.js';
import { coalesce, type FolderIo } from './folder-io.js';
import { INCOMING } from './partial-name.js';
import { READ_FLAGS, readShare, shareLength } from './read-share.js';

/** Node has four threads for all file I/O, so a mount that hangs must not occupy more than two. */
const MAX_THREADS = 2;

/** Where a folder is, and the file in it that shows that it is mounted. */
export interface FolderAddress {
  readonly root: string;
  readonly marker: string;
}

/** The system calls on a folder of this machine. At most two run at once. */
export class LocalIo implements FolderIo<number> {
  readonly root: string;
  readonly checkMarker: () => Promise<void>;
  readonly incoming = this.coalesce(() => this.#namesIn(INCOMING));
  readonly freeBytes = this.coalesce(() => this.#freeBytes());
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

  /** All callers share one run of the job while it waits for a thread. */
  private coalesce<T>(job: () => Promise<T>): () => Promise<T> {
    return coalesce(job, (begin) => this.run(begin));
  }

  namesIn(path: string): Promise<string[]> {
    return this.run(() => this.#namesIn(path));
  }

  makeDirectory(path: string): Promise<boolean> {
    return this.run(() =>
      succeeds(ignoreErrorCodes(system.mkdir(this.absolute(path)), 'EEXIST'), 'ENOENT'),
    );
  }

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

  open(path: string, flags: 'wx' | 'r+'): Promise<number | undefined> {
    return this.run(() => ignoreErrorCodes(system.open(this.absolute(path), flags), 'ENOENT'));
  }

  /** Writes all of the bytes, however few of them one system call takes. */
  write(descriptor: number, bytes: Uint8Array, position: number): Promise<void> {
    return this.run(async () => {
      for (let done = 0; done < bytes.length;) {
        const left = bytes.length - done;
        const { bytesWritten } = await system.write(descriptor, bytes, done, left, position + done);
        if (bytesWritten === 0) {
          throw new StorageError('transient', 'A disk took no bytes. Check it.');
        }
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

  move(from: string, to: string): Promise<boolean> {
    return this.run(() =>
      succeeds(system.rename(this.absolute(from), this.absolute(to)), 'ENOENT'),
    );
  }

  remove(path: string): Promise<boolean> {
    return this.run(() => succeeds(system.unlink(this.absolute(path)), 'ENOENT'));
  }

  removeIfEmpty(path: string): Promise<boolean> {
    const removing = (): Promise<unknown> => ignoreErrorCodes(rmdir(this.absolute(path)), 'ENOENT');
    return this.run(() => succeeds(removing(), 'ENOTEMPTY', 'EEXIST'));
  }

  async sizeOf(path: string): Promise<number | undefined> {
    const stats = await this.run(() =>
      ignoreErrorCodes(system.stat(this.absolute(path)), 'ENOENT'),
    );
    return stats?.size;
  }

  shareLength(path: string): Promise<number | undefined> {
    return this.run(() => shareLength(this.absolute(path)));
  }

  readShare(path: string, range: ByteRange, onPiece: () => void): Promise<Uint8Array | undefined> {
    return this.run(() => readShare(this.absolute(path), range, onPiece));
  }

  readRecord(path: string): Promise<Uint8Array | null> {
    return this.run(async () => {
      const file = await ignoreErrorCodes(open(this.absolute(path), READ_FLAGS), 'ENOENT');
      if (!file) return null;
      try {
        const stats = await file.stat();
        return stats.isFile() && stats.size <= MAX_RECORD_BYTES
          ? await file.readFile()
          : new Uint8Array();
      } finally {
        await file.close();
      }
    });
  }

  async #freeBytes(): Promise<number> {
    for (const path of ['.', 'shares', INCOMING]) {
      if (!(await mayWrite(this.absolute(path)))) return 0;
    }
    const space = await ignoreErrorCodes(system.statfs(this.root), 'ENOSYS', 'ENOTSUP');
    // Some mounts of remote storage report no size at all.
    return !space || space.blocks === 0 ? Infinity : space.bavail * space.bsize;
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

/** False only if the path exists and this process may not write to it. */
function mayWrite(path: string): Promise<boolean> {
  return succeeds(ignoreErrorCodes(system.access(path, constants.W_OK), 'ENOENT'), ...FORBIDDEN);
}
