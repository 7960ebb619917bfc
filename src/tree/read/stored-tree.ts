import type { Waybill } from '../../api/waybill.js';
import { WaybillError, type ErrorCode } from '../../errors.js';
import type { Owner } from '../../output/file-attributes.js';
import { checkReadOptions } from '../check-options.js';
import { TREE_LIMITS } from '../limits.js';
import type { ReadTreeOptions } from '../options.js';
import { pathInTree, ROOT_PATH } from '../paths.js';
import type { TreeEntry } from '../results.js';
import { throwIfAborted } from '../tree-errors.js';
import { directoryBytes, DirectoryReader } from './directory-reader.js';
import {
  inDirectoryOf,
  readChild,
  withOwnAttributes,
  type Child,
  type DirectoryListing,
} from './listing.js';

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

/** A directory that a walk is inside. */
interface OpenListing {
  readonly path: string;
  /** Its stored size, and that of the directories above it. */
  readonly heldBytes: number;
  readonly owner: Owner | null;
  readonly children: Generator<Child, undefined>;
}

/** A tree on the servers, which anybody may have made. */
export class StoredTree {
  readonly root: Child;
  readonly #reader: DirectoryReader;
  readonly #signal: AbortSignal | undefined;
  readonly #limits: Readonly<Extent>;

  /** `root` is a cap, or an entry of another tree. */
  constructor(
    waybill: Waybill,
    root: string | TreeEntry,
    { maxEntries, maxBytes, signal }: ReadTreeOptions,
  ) {
    checkReadOptions({ maxEntries, maxBytes });
    const cap = typeof root === 'string' ? root : root.cap;
    const child = readChild({ name: ROOT_PATH, cap, metadata: {} });
    if (child.error) throw child.error;
    this.root =
      typeof root === 'string' ? child : { ...child, entry: withOwnAttributes(child.entry, root) };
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
      const listing = await this.#list(entry.cap, heldBytes);
      const held = heldBytes + directoryBytes(entry.cap);
      for (const child of this.#readingAhead(listing)) {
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
    const top = this.#readingAhead({ children: [this.root], directories: [] });
    const open: OpenListing[] = [{ path: '', heldBytes: 0, owner: null, children: top }];
    for (let parent = open.at(-1); parent; parent = open.at(-1)) {
      const { value: child } = parent.children.next();
      if (!child) {
        open.pop();
        continue;
      }
      const entry = inDirectoryOf(parent.owner, child.entry);
      const depth = open.length - 1;
      const path = depth === 0 ? ROOT_PATH : pathInTree(parent.path, entry.name);
      seen.entries++;
      seen.bytes += entry.size ?? 0;
      this.#checkLimits({ ...seen, depth: entry.type === 'directory' ? depth : 0 });
      if (entry.type !== 'directory') {
        const { name, target, tag, error } = child;
        yield { entry, name, target, tag, error, path, depth };
        continue;
      }
      const listing = await this.#list(entry.cap, parent.heldBytes);
      const whole = depth === 0 ? withOwnAttributes(entry, listing.own) : entry;
      yield { ...child, entry: whole, error: listing.error, path, depth };
      const heldBytes = parent.heldBytes + directoryBytes(entry.cap);
      open.push({ path, heldBytes, owner: whole.owner, children: this.#readingAhead(listing) });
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
      const own = { mtimeMs: null, mode: null, owner: null };
      return { children: [], directories: [], own, error };
    }
  }

  *#readingAhead({
    children,
    directories,
  }: Omit<DirectoryListing, 'own'>): Generator<Child, undefined> {
    let passed = 0;
    let asked = 0;
    for (const child of children) {
      throwIfAborted(this.#signal);
      for (const cap of directories.slice(asked, passed + READ_AHEAD_DIRECTORIES)) {
        this.#reader.readAhead(cap);
        asked++;
      }
      if (child.entry.type === 'directory') passed++;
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
