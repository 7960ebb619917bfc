import { buffer } from 'node:stream/consumers';
import pMap from 'p-map';
import { Semaphore } from '../../base/semaphore.js';
import {
  asDirectoryCap,
  isDirectoryCap,
  packCapOf,
  parseCap,
  resolveMemberCap,
  storageIndexOfCap,
} from '../../format/cap.js';
import { packDirectory, unpackDirectory, type DirectoryEntry } from '../../format/directory.js';
import { readIfSmall } from '../../pack/read-if-small.js';
import type { StoredContent } from '../../pack/store-content.js';
import type { VaultContext } from '../context.js';
import { ContentWriter } from '../put/content-writer.js';
import type { VaultParts } from '../vault-parts.js';

/** The most members that are read at once. Each can take 4 MiB. */
const READ_CONCURRENCY = 8;
/** The children of a directory that are under way at once, so that they share packs. */
const CHILD_CONCURRENCY = 256;

/** Moves members out of sparse packs, and stores anew the directories that lead to them. */
export class MemberMover {
  /** The files that it has stored. Their claims must be ended. */
  readonly uploaded = new Set<string>();
  /** The sparse packs that it has moved anything out of. */
  readonly emptied = new Set<string>();
  readonly #context: VaultContext;
  readonly #writer: ContentWriter;
  readonly #sparse: ReadonlySet<string>;
  readonly #signal: AbortSignal;
  readonly #readers = new Semaphore(READ_CONCURRENCY);
  /** What several names or trees share is moved once. */
  readonly #moved = new Map<string, Promise<string>>();

  constructor({ context, uploader }: VaultParts, sparse: ReadonlySet<string>, signal: AbortSignal) {
    this.#context = context;
    this.#writer = new ContentWriter(context, uploader);
    this.#sparse = sparse;
    this.#signal = signal;
  }

  /** The cap of the same content, which needs no sparse pack. It is the same cap if that needs none. */
  move(text: string): Promise<string> {
    const cap = parseCap(text);
    if (!isDirectoryCap(cap) && !this.#isSparse(text)) return Promise.resolve(text);
    const moved =
      this.#moved.get(text) ??
      (isDirectoryCap(cap) ? this.#moveDirectory(text) : this.#moveFile(text));
    this.#moved.set(text, moved);
    return moved;
  }

  async #moveFile(text: string): Promise<string> {
    const take = async () => this.#add(await this.#read(text));
    const { stored } = await this.#readers.run(take, this.#signal);
    return this.#capOf(await stored, text);
  }

  async #moveDirectory(text: string): Promise<string> {
    const content = await this.#readers.run(() => this.#read(text), this.#signal);
    const packCap = packCapOf(text) ?? '';
    const entries = unpackDirectory(content).map((entry) => ({
      ...entry,
      cap: resolveMemberCap(entry.cap, packCap),
    }));
    const moveChild = async (entry: DirectoryEntry) => ({
      ...entry,
      cap: await this.move(entry.cap),
    });
    const children = await pMap(entries, moveChild, { concurrency: CHILD_CONCURRENCY });
    const isSame = children.every(({ cap }, index) => cap === entries[index]?.cap);
    if (isSame && !this.#isSparse(text)) return text;
    const { stored } = await this.#add(packDirectory(children));
    return asDirectoryCap(this.#capOf(await stored, text));
  }

  #read(cap: string): Promise<Buffer> {
    return buffer(this.#context.waybill.getStream(cap, { signal: this.#signal }));
  }

  async #add(bytes: Uint8Array): ReturnType<ContentWriter['add']> {
    const signal = this.#signal;
    const label = `${this.#context.name}: (a directory)`;
    return this.#writer.add(await readIfSmall({ bytes }, signal), { label, signal });
  }

  #capOf({ cap, upload }: StoredContent, formerCap: string): string {
    if (upload?.storageIndex) this.uploaded.add(upload.storageIndex);
    if (this.#isSparse(formerCap)) this.emptied.add(storageIndexOfCap(formerCap) ?? '');
    return cap;
  }

  #isSparse(cap: string): boolean {
    return packCapOf(cap) !== undefined && this.#sparse.has(storageIndexOfCap(cap) ?? '');
  }
}
