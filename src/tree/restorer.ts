import { systemCodeOf, WaybillError } from '../errors.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import type { Waybill } from '../index.js';
import type { TaskGroup } from '../base/task-group.js';
import { foldName, isSafeName, pathOnDisk } from './names.js';
import type { GetTreeOptions } from './options.js';
import type { GetTreeResult } from './results.js';
import { isLocalFault, type Visit } from './stored-tree.js';
import { TreeStats } from './stats.js';
import { retryAtLimit } from './source-files.js';
import * as target from './target.js';
import { writeError } from './tree-errors.js';

/** No later entry would fare better. */
const DISK_FAULTS = ['ENOSPC', 'EDQUOT', 'EROFS'];
/** Of names that differ in case or accents alone, each is compared with so many before it. */
const MAX_SIMILAR_NAMES = 16;
const NO_ATTRIBUTES = { mode: null, mtimeMs: null };

/** A directory on disk whose entries are being restored. */
interface OpenDirectory {
  readonly visit: Visit;
  readonly location: Buffer;
  readonly parent?: OpenDirectory;
  readonly writes: Promise<unknown>[];
  /** The names used so far, by their folded form. */
  readonly names: Map<string, Buffer[]>;
}

/** Writes the entries of a walk to disk. Files overlap; directories are made in order. */
export class Restorer {
  readonly #waybill: Waybill;
  readonly #tasks: TaskGroup;
  readonly #tally: TreeStats;
  readonly #report: () => void;
  readonly #open: OpenDirectory[] = [];
  #bytesUnderWay = 0;

  constructor(waybill: Waybill, tasks: TaskGroup, totalBytes: number, options: GetTreeOptions) {
    this.#waybill = waybill;
    this.#tasks = tasks;
    this.#tally = new TreeStats(options.onSkip);
    this.#report = () => {
      const { counts } = this.#tally;
      const bytes = counts.bytes + this.#bytesUnderWay;
      callIgnoringErrors(() => options.onProgress?.({ ...counts, bytes, totalBytes }));
    };
  }

  /** Final once the tasks has finished. */
  get result(): GetTreeResult {
    return { ...this.#tally.counts, skipped: this.#tally.skipped };
  }

  async restore(visits: AsyncIterable<Visit>, root: Buffer): Promise<void> {
    for await (const visit of visits) {
      await this.#leaveTo(visit.depth);
      const parent = this.#open[visit.depth - 1];
      if (visit.depth === 0) await this.#enterRoot(visit, root);
      else if (parent) await this.#place(visit, parent);
    }
    await this.#leaveTo(0);
  }

  async #enterRoot(visit: Visit, location: Buffer): Promise<void> {
    if (visit.error) throw visit.error;
    const isOurs = await target.makeRoot(location, visit.entry).catch((error: unknown) => {
      throw writeError(location, error);
    });
    const entry = isOurs ? visit.entry : { ...visit.entry, ...NO_ATTRIBUTES };
    this.#open.push({ visit: { ...visit, entry }, location, writes: [], names: new Map() });
  }

  async #place(visit: Visit, parent: OpenDirectory): Promise<void> {
    const refusal = visit.error ?? (await refusalOf(visit, parent));
    const location = pathOnDisk(parent.location, visit.name);
    if (refusal) {
      this.#tally.skip(visit.path, refusal);
    } else if (visit.entry.type !== 'directory') {
      const write = () => this.#attempt(visit, location, () => this.#write(visit, parent.location));
      parent.writes.push((await this.#tasks.start(write)).done);
    } else if (
      await this.#attempt(visit, location, () => target.makeDirectory(location, visit.entry))
    ) {
      this.#open.push({ visit, location, parent, writes: [], names: new Map() });
    }
  }

  /** A directory gets its time and mode last, since writing in it changes one and needs the other. */
  async #leaveTo(depth: number): Promise<void> {
    for (const { visit, location, writes, parent } of this.#open.splice(depth).reverse()) {
      const finish = async (): Promise<void> => {
        await target.finishDirectory(location, visit.entry);
        this.#tally.add('directory');
      };
      const { done } = await this.#tasks.start(async () => {
        await Promise.all(writes);
        await this.#attempt(visit, location, finish);
      });
      parent?.writes.push(done);
    }
  }

  async #write({ entry, name, target: link }: Visit, directory: Buffer): Promise<void> {
    if (link) {
      await target.writeLink(directory, name, link, entry);
      this.#tally.add('symlink');
      return;
    }
    let counted = 0;
    const count = ({ bytes }: { bytes: number }): void => {
      this.#bytesUnderWay += bytes - counted;
      counted = bytes;
    };
    const onProgress = (progress: { bytes: number }): void => {
      count(progress);
      this.#report();
    };
    const { signal } = this.#tasks;
    const content = () => this.#waybill.getStream(entry.cap, { signal, onProgress });
    await target.writeFile(directory, name, content, entry).finally(() => count({ bytes: 0 }));
    this.#tally.add('file', entry.size ?? 0);
  }

  /** False if the entry was skipped. It throws what would spoil every other entry too. */
  async #attempt(visit: Visit, location: Buffer, work: () => Promise<void>): Promise<boolean> {
    try {
      await retryAtLimit(this.#waybill.clock, work);
      return true;
    } catch (cause) {
      const error = writeError(location, cause);
      const isFatal = error.code !== 'OUTPUT_FAILED' && !isLocalFault(error);
      if (isFatal || DISK_FAULTS.includes(systemCodeOf(cause) ?? '')) throw error;
      this.#tally.skip(visit.path, error);
      return false;
    } finally {
      this.#report();
    }
  }
}

/** Why a name cannot be used in a directory, if it cannot. */
async function refusalOf(
  { name, entry }: Visit,
  { location, names, writes }: OpenDirectory,
): Promise<WaybillError | null> {
  const shown = JSON.stringify(entry.name);
  if (!isSafeName(name)) {
    const problem = `The name ${shown} is a path, and could lead out of its directory.`;
    return new WaybillError('INVALID_DIRECTORY', problem);
  }
  const similar = names.get(foldName(entry.name)) ?? [];
  if (similar.length > 0) await Promise.all(writes.splice(0));
  for (const earlier of similar) {
    if (await target.isSameEntry(pathOnDisk(location, earlier), pathOnDisk(location, name))) {
      const problem = `On this file system, the name ${shown} is that of an earlier entry.`;
      return new WaybillError('OUTPUT_FAILED', problem);
    }
  }
  names.set(foldName(entry.name), [name, ...similar].slice(0, MAX_SIMILAR_NAMES));
  return null;
}
