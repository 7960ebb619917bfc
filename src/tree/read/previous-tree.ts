import { basename, dirname } from 'node:path';
import { LRUCache } from 'lru-cache';
import type { Waybill } from '../../api/waybill.js';
import { asWaybillError, WaybillError } from '../../errors.js';
import { pathFromRoot, ROOT_PATH, type DiskPath } from '../paths.js';
import type { TreeEntry } from '../results.js';
import { throwIfAborted } from '../tree-errors.js';
import { DirectoryReader } from './directory-reader.js';
import { inDirectoryOf, readChild, type Child } from './listing.js';

/** Maximum number of directories whose entries are held by name. Any other is read again. */
const MAX_INDEXED_DIRECTORIES = 32;

type ChildrenByName = ReadonlyMap<DiskPath, Child>;

/** The name that a run gives its tree, which may have a tree already. */
export interface TreeName {
  /** The cap of the name's present tree, or null if it has none. */
  findTree(): Promise<string | null>;
  /** Rejects with `COLLECTED` if the name has lost the tree that was found. */
  requireUnchanged(): Promise<void>;
}

/** The tree that a run replaces. It asks no server until an entry is looked up. */
export class PreviousTree {
  readonly #name: TreeName;
  readonly #root: DiskPath;
  readonly #signal: AbortSignal;
  readonly #reader: DirectoryReader;
  /** By the directory's location. */
  readonly #indexes = new LRUCache<DiskPath, Promise<ChildrenByName>>({
    max: MAX_INDEXED_DIRECTORIES,
  });
  #cap: Promise<string | null> | undefined;

  /** `root` is the directory on disk that the run stores. */
  constructor(waybill: Waybill, name: TreeName, root: DiskPath, signal: AbortSignal) {
    this.#name = name;
    this.#root = root;
    this.#signal = signal;
    this.#reader = new DirectoryReader(waybill, signal);
  }

  /** The entry that the tree has for a location at or below the root, if any. */
  async find(location: DiskPath): Promise<Child | undefined> {
    if (location === this.#root) return this.#findRoot();
    const directory = dirname(location);
    const index = this.#indexes.get(directory) ?? this.#index(directory);
    this.#indexes.set(directory, index);
    return (await index).get(basename(location));
  }

  /** The entries of one of its directories, each with its owner and an absolute cap. */
  async list(directory: TreeEntry, location: DiskPath): Promise<Child[]> {
    try {
      const listing = await this.#reader.read(directory.cap);
      const owner = directory.owner ?? listing.own.owner;
      return Array.from(listing.children, (child) => {
        if (child.error) throw child.error;
        return { ...child, entry: inDirectoryOf(owner, child.entry) };
      });
    } catch (error) {
      throwIfAborted(this.#signal);
      await this.#name.requireUnchanged();
      throw unreadError(pathFromRoot(this.#root, location), asWaybillError(error));
    }
  }

  close(): void {
    this.#reader.close();
  }

  async #findRoot(): Promise<Child | undefined> {
    this.#cap ??= this.#name.findTree();
    const cap = await this.#cap;
    return cap === null ? undefined : readChild({ name: ROOT_PATH, cap, metadata: {} });
  }

  async #index(location: DiskPath): Promise<ChildrenByName> {
    const directory = await this.find(location);
    if (directory?.entry.type !== 'directory') return new Map();
    const children = await this.list(directory.entry, location);
    return new Map(children.map((child) => [child.name, child]));
  }
}

function unreadError(path: string, cause: WaybillError): WaybillError {
  const subject = path === ROOT_PATH ? 'the root' : JSON.stringify(path);
  const problem =
    'The name keeps its present tree. A part of the source cannot be read, and its earlier copy ' +
    `cannot be kept, because ${subject} of that tree cannot be read either. Bring its servers ` +
    `back, make the source readable, or use another name. ${cause.message}`;
  // A run skips a directory that is invalid, but this error must end it.
  const code = cause.code === 'INVALID_DIRECTORY' ? 'UNRECOVERABLE' : cause.code;
  return new WaybillError(code, problem, { cause });
}
