import { posix } from 'node:path';
import type { FolderIo } from './folder-io.js';

/** Makes the directories inside a folder when they are first needed. It never makes the folder. */
export class Directories {
  readonly #io: FolderIo;
  /** The directories whose own entry is known to be synced: `shares` and its children. */
  readonly #durable = new Set<string>();

  constructor(io: FolderIo) {
    this.#io = io;
  }

  /** Makes a directory and those above it. Their entries are not yet durable. */
  async make(path: string): Promise<void> {
    const parent = posix.dirname(path);
    this.#durable.delete(path);
    if (parent === '.') {
      // `shares` is the only thing that could be created on a bare mount point.
      await this.#io.checkMarker();
    } else {
      if (this.#durable.has(parent) && (await this.#io.makeDirectory(path))) return;
      await this.make(parent);
    }
    await this.#io.makeDirectory(path);
  }

  /**
   * Syncs every entry that leads to a directory. A directory that exists may still not be durable,
   * because the process that made it may have been killed before it could sync.
   */
  async syncAncestors(path: string): Promise<void> {
    for (let entry = path; entry !== '.'; entry = posix.dirname(entry)) {
      if (this.#durable.has(entry)) continue;
      const parent = posix.dirname(entry);
      await this.#io.syncDirectory(parent);
      if (!parent.includes('/')) this.#durable.add(entry);
    }
  }
}
