import { CONTAINER_HEADER_BYTES } from '../share-container.js';
import { StorageError } from '../storage-error.js';
import type { Directories } from './directories.js';
import type { FolderIo } from './folder-io.js';
import {
  INCOMING,
  newPartialName,
  partialsAmong,
  pathOf,
  type PartialName,
} from './partial-name.js';

/** Beyond this the oldest reservation is dropped, and its first write is told that it is gone. */
const MAX_RESERVATIONS = 65_536;
/** How many times to look for a file that another writer keeps renaming. */
const MAX_LOOKUPS = 16;

/** A partial share's file, open for writing. */
export interface OpenPartial<File> {
  readonly name: PartialName;
  readonly descriptor: File;
  /** Whether this writer created it. */
  readonly isNew: boolean;
}

/** A folder's unfinished shares. A reserved share has no file until its first write. */
export class Partials<File> {
  readonly #io: FolderIo<File>;
  readonly #directories: Directories;
  readonly #reserved = new Set<string>();

  constructor(io: FolderIo<File>, directories: Directories) {
    this.#io = io;
    this.#directories = directories;
  }

  reserve(key: string): void {
    this.#reserved.add(key);
    if (this.#reserved.size <= MAX_RESERVATIONS) return;
    const [oldest = key] = this.#reserved;
    this.#reserved.delete(oldest);
  }

  /** The number of a share's bytes that are synced, or undefined if it is not in progress. */
  async offsetOf(key: string): Promise<number | undefined> {
    const reserved = this.#reserved.has(key);
    return (await this.#find(key))?.offset ?? (reserved ? 0 : undefined);
  }

  /** Opens the file that a write at this offset continues, unless that would leave a hole. */
  async open(key: string, offset: number): Promise<OpenPartial<File> | undefined> {
    const created = offset === 0 && this.#reserved.has(key) && (await this.#create(key));
    if (created) return created;
    for (let attempt = 0; attempt < MAX_LOOKUPS; attempt++) {
      const name = await this.#find(key);
      if (!name || name.offset < offset) return undefined;
      const descriptor = await this.#io.open(pathOf(name), 'r+');
      if (descriptor !== undefined) return { name, descriptor, isNew: false };
    }
    throw this.#contentionError();
  }

  /** Records that a file is synced up to an offset. False if the file is gone. */
  async advance(name: PartialName, offset: number): Promise<boolean> {
    return this.#retryRename(
      name,
      async (now) => now.offset >= offset || this.#io.move(pathOf(now), pathOf({ ...now, offset })),
    );
  }

  /** Renames a complete and synced file to its share's path. False if the file is gone. */
  publish(name: PartialName, path: string): Promise<boolean> {
    return this.#retryRename(name, (now) => this.#io.move(pathOf(now), path));
  }

  /** Drops a reservation and its files. Returns whether there was anything to drop. */
  async release(key: string): Promise<boolean> {
    let released = this.#reserved.delete(key);
    for (let attempt = 0; attempt < MAX_LOOKUPS; attempt++) {
      const names = partialsAmong(await this.#io.incoming(), key);
      if (names.length === 0) return released;
      for (const name of names) released = (await this.#io.remove(pathOf(name))) || released;
    }
    throw this.#contentionError();
  }

  async #create(key: string): Promise<OpenPartial<File> | undefined> {
    const name = newPartialName(key);
    const descriptor = await this.#createFile(pathOf(name));
    if (descriptor === undefined) return undefined;
    if (this.#reserved.delete(key)) return { name, descriptor, isNew: true };

    // An abort or another write took the reservation while the file was being made.
    await this.#io.close(descriptor);
    await this.#io.remove(pathOf(name));
    return undefined;
  }

  /** Resolves to undefined if the directory of partial shares vanishes again at once. */
  async #createFile(path: string): Promise<File | undefined> {
    const descriptor = await this.#io.open(path, 'wx');
    if (descriptor !== undefined) return descriptor;
    await this.#directories.make(INCOMING);
    return this.#io.open(path, 'wx');
  }

  async #find(key: string): Promise<PartialName | undefined> {
    for (let attempt = 0; attempt < MAX_LOOKUPS; attempt++) {
      const [name] = partialsAmong(await this.#io.incoming(), key);
      if (!name || name.offset === 0) return name;
      const path = pathOf(name);
      const size = await this.#io.sizeOf(path);
      if (size === undefined) continue;
      if (size >= CONTAINER_HEADER_BYTES + name.offset) return name;
      // It has lost bytes that were synced, so none of it can be trusted.
      await this.#io.remove(path);
    }
    throw this.#contentionError();
  }

  /** Tries a rename, and again under each new name that other writers have given the same file. */
  async #retryRename(
    name: PartialName,
    rename: (now: PartialName) => Promise<boolean>,
  ): Promise<boolean> {
    let now: PartialName | undefined = name;
    for (let attempt = 0; attempt < MAX_LOOKUPS; attempt++) {
      if (await rename(now)) return true;
      const names = partialsAmong(await this.#io.incoming(), name.key);
      now = names.find(({ generation }) => generation === name.generation);
      if (!now) return false;
    }
    throw this.#contentionError();
  }

  #contentionError(): StorageError {
    const message = `Something else keeps changing a partial share in ${this.#io.root}. Try again.`;
    return new StorageError('transient', message);
  }
}
