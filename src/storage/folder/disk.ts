import fs from 'node:fs';
import { messageOf, systemCodeOf } from '../../errors.js';
import { Gate } from '../../gate.js';
import { succeeds, syncDirectory, system, unless } from '../../system-calls.js';
import { StorageError } from '../storage-error.js';

/** Node has four threads for all file I/O. A mount that hangs can keep only this many. */
const THREADS_PER_FOLDER = 2;

const FULL = ['ENOSPC', 'EDQUOT', 'EFBIG'];
const FORBIDDEN = ['EACCES', 'EPERM', 'EROFS'];
const MISSHAPEN = ['ENOTDIR', 'EISDIR', 'ELOOP', 'ENAMETOOLONG'];

/** The one way to a folder's files. It rations threads, and sorts errors. */
export class Disk {
  readonly #threads = new Gate(THREADS_PER_FOLDER);
  readonly #queuedSyncs = new Map<string, () => Promise<void>>();

  constructor(readonly root: string) {}

  /** The full name of a path inside the folder. */
  at(path: string): string {
    return `${this.root}/${path}`;
  }

  /** Runs a job that makes one system call at a time, and waits for nothing else. */
  async run<T>(job: () => Promise<T>): Promise<T> {
    try {
      return await this.#threads.through(job);
    } catch (error) {
      throw systemCodeOf(error) && !(error instanceof StorageError) ? this.#sort(error) : error;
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

  /** Makes the entries of a directory durable. */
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

  /** Whether the file was there to move. */
  move(from: string, to: string): Promise<boolean> {
    return this.run(() => succeeds(system.rename(this.at(from), this.at(to)), 'ENOENT'));
  }

  /** Whether the file was there to remove. */
  remove(path: string): Promise<boolean> {
    return this.run(() => succeeds(system.unlink(this.at(path)), 'ENOENT'));
  }

  #sort(cause: unknown): StorageError {
    const code = systemCodeOf(cause) ?? '';
    const what = `The folder ${this.root}`;
    if (FULL.includes(code)) {
      return new StorageError('full', `${what} has no room (${code}). Free some space.`, { cause });
    }
    if (FORBIDDEN.includes(code) || MISSHAPEN.includes(code)) {
      const advice = 'Check its permissions and contents.';
      return new StorageError('permanent', `${what} refused: ${messageOf(cause)}. ${advice}`, {
        cause,
      });
    }
    return new StorageError('transient', `${what} failed: ${messageOf(cause)}. Check its disk.`, {
      cause,
    });
  }
}

/** False only for a path that exists and is barred to us. */
export function mayWrite(path: string): Promise<boolean> {
  return succeeds(unless(system.access(path, fs.constants.W_OK), 'ENOENT'), ...FORBIDDEN);
}
