import type { Dirent } from 'node:fs';
import { Semaphore } from '../../base/semaphore.js';
import { succeeds, syncDirectory, system, ignoreErrorCodes } from '../../base/fs.js';
import { offline, classifyError } from './disk-errors.js';
import { INCOMING } from './partial-name.js';
import type { DiskCalls } from './script.js';

/** Node has four threads for all file I/O. A mount that hangs can keep only this many. */
const THREADS_PER_FOLDER = 2;

/** Where a folder is, and the file in it that shows that it is mounted. Plain data. */
export interface FolderAddress {
  readonly root: string;
  readonly marker: string;
}

/** The way to a folder's files through Node's file threads. It rations them, and sorts errors. */
export class Disk implements DiskCalls {
  readonly root: string;
  readonly checkMarker: () => Promise<void>;
  readonly incoming = this.shared(() => this.#filesIn(INCOMING));
  readonly #threads = new Semaphore(THREADS_PER_FOLDER);
  readonly #queuedSyncs = new Map<string, () => Promise<void>>();

  constructor({ root, marker }: FolderAddress) {
    this.root = root;
    this.checkMarker = this.shared(() =>
      system.access(this.at(marker)).catch((cause: unknown) => {
        throw offline(root, cause);
      }),
    );
  }

  /** The full name of a path inside the folder. */
  at(path: string): string {
    return `${this.root}/${path}`;
  }

  /** Runs a job that makes one system call at a time, and waits for nothing else. */
  async run<T>(job: () => Promise<T>): Promise<T> {
    try {
      return await this.#threads.run(job);
    } catch (error) {
      throw classifyError(this.root, error);
    }
  }

  /**
   * A job whose callers share one run for as long as it waits its turn. None is ever given the
   * result of a run that began before it asked.
   */
  shared<T>(job: () => Promise<T>): () => Promise<T> {
    let queued: Promise<T> | undefined;
    const begin = (): Promise<T> => {
      queued = undefined;
      return job();
    };
    return () => (queued ??= Promise.resolve().then(() => this.run(begin)));
  }

  filesIn(path: string): Promise<string[]> {
    return this.run(() => this.#filesIn(path));
  }

  makeDirectory(path: string): Promise<boolean> {
    return this.run(() =>
      succeeds(ignoreErrorCodes(system.mkdir(this.at(path)), 'EEXIST'), 'ENOENT'),
    );
  }

  syncDirectory(path: string): Promise<void> {
    let sync = this.#queuedSyncs.get(path);
    if (!sync) {
      sync = this.shared(() => {
        this.#queuedSyncs.delete(path);
        return syncDirectory(this.at(path));
      });
      this.#queuedSyncs.set(path, sync);
    }
    return sync();
  }

  open(path: string, flags: 'wx' | 'r+'): Promise<number | undefined> {
    return this.run(() => ignoreErrorCodes(system.open(this.at(path), flags), 'ENOENT'));
  }

  async write(descriptor: number, bytes: Uint8Array, position: number): Promise<number> {
    const written = await this.run(() =>
      system.write(descriptor, bytes, 0, bytes.length, position),
    );
    return written.bytesWritten;
  }

  syncFile(descriptor: number): Promise<void> {
    return this.run(() => system.fdatasync(descriptor));
  }

  close(descriptor: number): Promise<void> {
    return this.run(() => system.close(descriptor));
  }

  move(from: string, to: string): Promise<boolean> {
    return this.run(() => succeeds(system.rename(this.at(from), this.at(to)), 'ENOENT'));
  }

  /** Whether the file was there to remove. */
  remove(path: string): Promise<boolean> {
    return this.run(() => succeeds(system.unlink(this.at(path)), 'ENOENT'));
  }

  async #filesIn(path: string): Promise<string[]> {
    const entries = await ignoreErrorCodes(
      system.readdir(this.at(path), { withFileTypes: true }),
      'ENOENT',
    );
    return fileNames(entries ?? []);
  }
}

export function fileNames(entries: readonly Dirent[]): string[] {
  return entries
    .filter((entry) => entry.isFile() || entry.isSymbolicLink())
    .map(({ name }) => name);
}
