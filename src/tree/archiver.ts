import type { BigIntStats } from 'node:fs';
import { readdir, readlink } from 'node:fs/promises';
import { WaybillError } from '../errors.js';
import { mergeObjects } from '../base/merge-objects.js';
import type { FileCacheEntry } from './file-cache.js';
import { literal, type ContentStore, type StoreResult } from './content-store.js';
import type { TaskGroup } from '../base/task-group.js';
import type { Exclusions } from './exclusions.js';
import { TREE_LIMITS } from './limits.js';
import { packListing, type NewChild } from './listing.js';
import { pathInTree, pathOnDisk, ROOT_PATH, showName } from './names.js';
import type { Clock } from '../base/clock.js';
import { parentDeviceOf, type MountPoints } from './mount-points.js';
import type { PutReport } from './put-report.js';
import { attributesOf, lstatSource, reading, retryAtLimit } from './source-files.js';
import { quote, throwIfAborted } from './tree-errors.js';

/** So many entries of a directory are looked at together. */
const BATCH_ENTRIES = 128;

/** A place in the tree that is being stored. */
interface SourceEntry {
  readonly name: Buffer;
  readonly location: Buffer;
  readonly path: string;
  readonly depth: number;
  readonly parentDevice: bigint;
}

/** A directory can do without an entry that was `skipped`, but not one that the grid `refused`. */
type Outcome = NewChild | 'skipped' | 'refused';
type Started = { readonly done: Promise<Outcome> };

export interface ArchiverDeps {
  readonly tasks: TaskGroup;
  readonly store: ContentStore;
  readonly exclusions: Exclusions;
  readonly report: PutReport;
  readonly mounts: MountPoints;
  readonly clock: Clock;
}

/**
 * Walks a directory on disk, depth first, no faster than the tasks can store what it finds. Each
 * directory is stored once its entries are, while the walk goes on.
 */
export class Archiver {
  readonly #parts: ArchiverDeps;

  constructor(parts: ArchiverDeps) {
    this.#parts = parts;
  }

  /** The receipt of the root, or null if the grid refused a part of the tree. */
  async archive(location: Buffer, stats: BigIntStats): Promise<StoreResult | null> {
    const root = {
      name: Buffer.alloc(0),
      location,
      path: ROOT_PATH,
      depth: 0,
      parentDevice: await parentDeviceOf(location),
    };
    return this.#storeDirectory(root, stats, await this.#startChildren(root, stats));
  }

  async #startChildren(parent: SourceEntry, { dev }: BigIntStats): Promise<Promise<Outcome>[]> {
    const { location, depth } = parent;
    const { tasks, store, exclusions, mounts, clock } = this.#parts;
    if (depth > TREE_LIMITS.depth) {
      const problem = `${quote(location)} is deeper than the limit of ${TREE_LIMITS.depth} levels.`;
      throw new WaybillError('INVALID_DIRECTORY', problem);
    }
    // One character a byte: such strings sort as the bytes do, and take less room than buffers.
    const names = (
      await retryAtLimit(clock, () => reading(location, readdir(location, 'latin1')))
    ).sort();
    if (names.length > 0) mounts.observe(location, dev, parent.parentDevice);
    const outcomes = [];
    for (let first = 0; first < names.length; first += BATCH_ENTRIES) {
      throwIfAborted(tasks.signal);
      const places = names
        .slice(first, first + BATCH_ENTRIES)
        .map((name) => placeIn(parent, dev, name));
      const locations = places.map((place) => place.location);
      const looks = locations.map(lstatSource);
      const [known] = await Promise.all([
        store.catalogue.find(locations),
        Promise.allSettled(looks),
      ]);
      const isExcluded = exclusions.matcher();
      for (const [index, place] of places.entries()) {
        const looking = looks[index] ?? lstatSource(place.location);
        const stats = await looking.catch(() => undefined);
        if (this.#isLeftOut(place, isExcluded(place.path, stats?.isDirectory() ?? false))) continue;
        outcomes.push((await this.#start(place, looking, known[index])).done);
      }
    }
    return outcomes;
  }

  #isLeftOut({ location, path }: SourceEntry, isExcluded: boolean): boolean {
    const { exclusions, report } = this.#parts;
    if (isExcluded) report.excluded();
    else if (exclusions.isOwn(location)) report.leftOut(path);
    else return false;
    return true;
  }

  async #start(
    place: SourceEntry,
    looking: Promise<BigIntStats>,
    known?: FileCacheEntry,
  ): Promise<Started> {
    const { tasks, report } = this.#parts;
    const failed = (error: unknown): Outcome => {
      throwIfAborted(tasks.signal);
      return report.failed(place.path, error);
    };
    try {
      const stats = await looking;
      if (!stats.isDirectory()) {
        return await tasks.start(() => this.#storeLeaf(place, stats, known).catch(failed));
      }
      const outcomes = await this.#startChildren(place, stats);
      const toChild = (receipt: StoreResult | null): Outcome =>
        receipt ? childOf(place, stats, receipt) : 'refused';
      return await tasks.start(() =>
        this.#storeDirectory(place, stats, outcomes).then(toChild, failed),
      );
    } catch (error) {
      return { done: Promise.resolve(failed(error)) };
    }
  }

  async #storeLeaf(
    place: SourceEntry,
    seen: BigIntStats,
    known: FileCacheEntry | undefined,
  ): Promise<Outcome> {
    const { store, report } = this.#parts;
    const { location, path } = place;
    if (seen.isSymbolicLink()) {
      const receipt = literal('LIT', await reading(location, readlink(location, 'buffer')));
      report.stored({ ...receipt, path, type: 'symlink' });
      return childOf(place, seen, receipt);
    }
    if (!seen.isFile()) {
      const problem = `${quote(location)} is a pipe, socket or device, and has no content to store.`;
      throw new WaybillError('SOURCE_UNREADABLE', problem);
    }
    const { receipt, stats, changedWhileRead } = await store.storeFile(location, seen, known);
    if (changedWhileRead) report.changedWhileRead(path);
    report.stored(mergeObjects(receipt, { path, type: 'file' }), Number(stats.size));
    return childOf(place, stats, receipt);
  }

  async #storeDirectory(
    { location, path, depth }: SourceEntry,
    stats: BigIntStats,
    pending: readonly Promise<Outcome>[],
  ): Promise<StoreResult | null> {
    const { store, report } = this.#parts;
    const outcomes = await Promise.all(pending);
    if (outcomes.includes('refused')) return null;
    const children = outcomes.filter((outcome) => typeof outcome === 'object');
    const bytes = packListing(children, depth === 0 ? attributesOf(stats) : undefined);
    const receipt = await store.storeDirectory(location, bytes);
    report.stored({ ...receipt, path, type: 'directory' });
    return receipt;
  }
}

function placeIn(parent: SourceEntry, parentDevice: bigint, latin1Name: string): SourceEntry {
  const name = Buffer.from(latin1Name, 'latin1');
  const location = pathOnDisk(parent.location, name);
  return {
    name,
    location,
    path: pathInTree(parent.path, showName(name)),
    depth: parent.depth + 1,
    parentDevice,
  };
}

function childOf({ name }: SourceEntry, stats: BigIntStats, { cap }: StoreResult): NewChild {
  return { name, cap, isLink: stats.isSymbolicLink(), attributes: attributesOf(stats) };
}
