import { type Script, step } from './script.js';

/** Makes the directories inside a folder when they are first needed. It never makes the folder. */
export class Directories {
  /** Those whose own entry is known to be synced: `shares` and its 1,025 children at most. */
  readonly #durable = new Set<string>();

  /** Makes a directory and those above it. Their entries are not yet durable. */
  *make(path: string): Script<void> {
    const parent = parentOf(path);
    const mkdir = () => step((disk) => disk.makeDirectory(path));
    if (parent === '.') {
      // Everything else fails for want of `shares`, so only this could land on a bare mount point.
      yield* step((disk) => disk.checkMarker());
    } else {
      this.#durable.delete(path);
      if (this.#durable.has(parent) && (yield* mkdir())) return;
      yield* this.make(parent);
    }
    this.#durable.delete(path);
    yield* mkdir();
  }

  /**
   * Syncs every entry that leads to a directory. That one exists proves nothing: its maker may have
   * been killed before it could sync.
   */
  *secure(path: string): Script<void> {
    for (let entry = path; entry !== '.'; entry = parentOf(entry)) {
      if (this.#durable.has(entry)) continue;
      const parent = parentOf(entry);
      yield* step((disk) => disk.syncDirectory(parent));
      if (!parent.includes('/')) this.#durable.add(entry);
    }
  }
}

export function parentOf(path: string): string {
  const slash = path.lastIndexOf('/');
  return slash < 0 ? '.' : path.slice(0, slash);
}
