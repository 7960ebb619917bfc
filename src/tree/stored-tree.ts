import { WaybillError, type ErrorCode } from '../errors.js';
import type { Waybill } from '../index.js';
import { checkReadOptions } from './check-options.js';
import { directoryBytes, DirectoryReader } from './directory-reader.js';
import { TREE_LIMITS } from './limits.js';
import { readChild, type Child, type DirectoryListing } from './listing.js';
import { pathInTree, ROOT_PATH } from './names.js';
import type { ReadTreeOptions } from './options.js';
import { throwIfAborted } from './tree-errors.js';

const READ_AHEAD_DIRECTORIES = 8;
/** These spoil one directory or file. Any other error ends the work on a tree. */
const ENTRY_FAULTS: readonly ErrorCode[] = [
  'UNRECOVERABLE',
  'CORRUPT_SHARE',
  'INVALID_CAP',
  'INVALID_DIRECTORY',
  'UNSUPPORTED',
];

/** An entry that a walk has come to. */
export interface Visit extends Child {
  readonly path: string;
  /** 0 for the root. */
  readonly depth: number;
}

/** How much there is below a directory. */
export interface Extent {
  entries: number;
  bytes: number;
  depth: number;
}

/** A tree on the servers, which anybody may have made. */
export class StoredTree {
  readonly root: Child;
  readonly #reader: DirectoryReader;
  readonly #signal: AbortSignal | undefined;
  readonly #limits: Readonly<Extent>;

  constructor(waybill: Waybill, cap: string, { maxEntries, maxBytes, signal }: ReadTreeOptions) {
    checkReadOptions({ maxEntries, maxBytes });
    this.root = readChild({ name: ROOT_PATH, cap, metadata: {} });
    if (this.root.error) throw this.root.error;
    this.#reader = new DirectoryReader(waybill, signal);
    this.#signal = signal;
    const { entries, bytes, depth } = TREE_LIMITS;
    this.#limits = { entries: maxEntries ?? entries, bytes: maxBytes ?? bytes, depth };
  }

  async listRoot(): Promise<DirectoryListing> {
    if (this.root.entry.type === 'directory') return this.#reader.read(this.root.entry.cap);
    const problem = 'This is the cap of a file, not of a directory. Restore it with get.';
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }

  /**
   * Refuses a tree beyond the limits. A directory is read once however often it appears, so a few
   * of them that unfold to billions of entries are found out at once.
   */
  async measure(): Promise<Extent> {
    const known = new Map<string, Extent>();
    const below = async ({ entry }: Child, depth: number, heldBytes: number): Promise<Extent> => {
      if (entry.type !== 'directory') return { entries: 0, bytes: entry.size ?? 0, depth: 0 };
      this.#checkLimits({ entries: 0, bytes: 0, depth });
      const extent = known.get(entry.cap) ?? { entries: 0, bytes: 0, depth: 1 };
      if (known.has(entry.cap)) return extent;
      const { children } = await this.#list(entry.cap, heldBytes);
      const held = heldBytes + directoryBytes(entry.cap);
      for (const child of this.#readingAhead(children)) {
        const { type, size } = child.entry;
        const part =
          type === 'directory'
            ? await below(child, depth + 1, held)
            : { entries: 0, bytes: size ?? 0, depth: 0 };
        extent.entries += part.entries + 1;
        extent.bytes += part.bytes;
        extent.depth = Math.max(extent.depth, part.depth + 1);
        this.#checkLimits({ ...extent, depth: depth + part.depth });
      }
      known.set(entry.cap, extent);
      return extent;
    };
    return below(this.root, 0, 0);
  }

  /** The root first, and each directory before what is in it. */
  async *walk(): AsyncGenerator<Visit, void> {
    // The limits are checked again, because a directory that `measure` could not read may be back.
    const seen = { entries: -1, bytes: 0, depth: 0 };
    const open = [{ path: '', heldBytes: 0, children: this.#readingAhead([this.root]) }];
    for (let parent = open.at(-1); parent; parent = open.at(-1)) {
      const { value: child } = parent.children.next();
      if (!child) {
        open.pop();
        continue;
      }
      const { entry } = child;
      const depth = open.length - 1;
      const path = depth === 0 ? ROOT_PATH : pathInTree(parent.path, entry.name);
      seen.entries++;
      seen.bytes += entry.size ?? 0;
      this.#checkLimits({ ...seen, depth: entry.type === 'directory' ? depth : 0 });
      if (entry.type !== 'directory') {
        yield { ...child, path, depth };
        continue;
      }
      const { children, own, error } = await this.#list(entry.cap, parent.heldBytes);
      yield { ...child, entry: depth === 0 ? { ...entry, ...own } : entry, error, path, depth };
      const heldBytes = parent.heldBytes + directoryBytes(entry.cap);
      open.push({ path, heldBytes, children: this.#readingAhead(children) });
    }
  }

  close(): void {
    this.#reader.close();
  }

  async #list(cap: string, heldBytes: number): Promise<DirectoryListing & Pick<Child, 'error'>> {
    try {
      return { ...(await this.#reader.read(cap, heldBytes)), error: null };
    } catch (error) {
      if (!isEntryFault(error)) throw error;
      return { children: [], own: { mtimeMs: null, mode: null }, error };
    }
  }

  *#readingAhead(children: readonly Child[]): Generator<Child, undefined> {
    const directories = children.filter(({ entry }) => entry.type === 'directory');
    let [passed, asked] = [0, 0];
    for (const child of children) {
      throwIfAborted(this.#signal);
      for (const { entry } of directories.slice(asked, passed + READ_AHEAD_DIRECTORIES)) {
        this.#reader.readAhead(entry.cap);
        asked++;
      }
      if (child === directories[passed]) passed++;
      yield child;
    }
  }

  #checkLimits(extent: Readonly<Extent>): void {
    const { entries, bytes, depth } = this.#limits;
    const refuse = (excess: string): never => {
      throw new WaybillError('INVALID_DIRECTORY', `This tree has more than the limit of ${excess}`);
    };
    const remedy = 'Take its directories one by one, or raise';
    if (extent.depth > depth) refuse(`${depth} levels of directories.`);
    if (extent.entries > entries) refuse(`${entries} entries. ${remedy} "maxEntries".`);
    if (extent.bytes > bytes) refuse(`${bytes} bytes. ${remedy} "maxBytes".`);
  }
}

export function isEntryFault(error: unknown): error is WaybillError {
  return error instanceof WaybillError && ENTRY_FAULTS.includes(error.code);
}
