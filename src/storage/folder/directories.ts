import { posix } from 'node:path';
import { succeeds, system, unless } from '../../system-calls.js';
import { type Disk } from './disk.js';

/** Makes the directories inside a folder when they are first needed. It never makes the folder. */
export class Directories {
  /** Those whose own entry is known to be synced: `shares` and its 1,025 children at most. */
  readonly #durable = new Set<string>();

  constructor(
    private readonly disk: Disk,
    private readonly checkMarker: () => Promise<void>,
  ) {}

  /** Makes a directory and those above it. Their entries are not yet durable. */
  async make(path: string): Promise<void> {
    const parent = posix.dirname(path);
    const mkdir = () => unless(system.mkdir(this.disk.at(path)), 'EEXIST');
    this.#durable.delete(path);
    if (parent === '.') {
      // Everything else fails for want of `shares`, so only this could land on a bare mount point.
      await this.checkMarker();
    } else {
      const likely = this.#durable.has(parent);
      if (likely && (await this.disk.run(() => succeeds(mkdir(), 'ENOENT')))) return;
      await this.make(parent);
    }
    await this.disk.run(mkdir);
  }

  /**
   * Syncs every entry that leads to a directory. That one exists proves nothing: its maker may have
   * been killed before it could sync.
   */
  async secure(path: string): Promise<void> {
    const steps = path.split('/').map((_, depth, names) => names.slice(0, depth + 1).join('/'));
    const unsynced = steps.filter((step) => !this.#durable.has(step));
    await allSettled(unsynced.map((step) => this.disk.syncDirectory(posix.dirname(step))));
    for (const step of steps.slice(0, 2)) this.#durable.add(step);
  }
}

/** Like `Promise.all`, but leaves no work running behind a failure. */
export async function allSettled(work: readonly Promise<unknown>[]): Promise<void> {
  for (const result of await Promise.allSettled(work)) {
    if (result.status === 'rejected') throw result.reason;
  }
}
