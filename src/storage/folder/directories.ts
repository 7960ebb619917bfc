import { posix } from 'node:path';
import { type Script, step } from './script.js';

/** Makes the directories inside a folder when they are first needed. It never makes the folder. */
export class Directories {
  /** Those whose own entry is known to be synced: `shares` and its 1,025 children at most. */
  readonly #durable = new Set<string>();

  /** Makes a directory and those above it. Their entries are not yet durable. */
  *make(path: string): Script<void> {
    const parent = posix.dirname(path);
    const mkdir = () => step((disk) => disk.makeDirectory(path));
    this.#durable.delete(path);
    if (parent === '.') {
      // Everything else fails for want of `shares`, so only this could land on a bare mount point.
      yield* step((disk) => disk.checkMarker());
    } else {
      if (this.#durable.has(parent) && (yield* mkdir())) return;
      yield* this.make(parent);
    }
    yield* mkdir();
  }

  /**
   * Syncs every entry that leads to a directory. That one exists proves nothing: its maker may have
   * been killed before it could sync.
   */
  *syncAncestors(path: string): Script<void> {
    for (let entry = path; entry !== '.'; entry = posix.dirname(entry)) {
      if (this.#durable.has(entry)) continue;
      const parent = posix.dirname(entry);
      yield* step((disk) => disk.syncDirectory(parent));
      if (!parent.includes('/')) this.#durable.add(entry);
    }
  }
}
