import { system, ignoreErrorCodes } from '../../base/fs.js';
import { StorageError } from '../storage-error.js';
import { CONTAINER_HEADER_BYTES } from '../share-container.js';
import type { Directories } from './directories.js';
import { type Disk } from './disk.js';
import { newPartialName, type PartialName, partialsAmong, pathOf } from './partial-name.js';
import { runScript } from './script.js';
import { createPartial } from './share-scripts.js';

/** Beyond this the oldest reservation is dropped, and its first write is told that it is gone. */
const MAX_RESERVATIONS = 65_536;
/** How often to look again for a file that another writer keeps renaming. */
const MAX_LOOKUPS = 16;

/** A partial share's file, open for writing. */
export interface OpenPartial {
  readonly name: PartialName;
  readonly descriptor: number;
  /** Whether this writer created it. */
  readonly fresh: boolean;
}

/** A folder's shares in progress. One has no file until its first write. */
export class Partials {
  readonly #reserved = new Set<string>();
  /** Whole shares that are being stored in one go. */
  readonly #storing = new Map<string, Promise<unknown>>();

  constructor(
    private readonly disk: Disk,
    private readonly directories: Directories,
  ) {}

  /** Whether a share is being stored in one go, with or without a file yet. */
  isStoring(key: string): boolean {
    return this.#storing.has(key);
  }

  /**
   * Hands a share's reservation to a store that cannot be stopped, if there is one to hand over.
   * Whoever asks after that share meanwhile waits for the outcome.
   */
  spend<T>(key: string, store: () => Promise<T>): Promise<T> | undefined {
    if (this.#storing.has(key) || !this.#reserved.delete(key)) return undefined;
    const storing = store();
    const forget = (): boolean => this.#storing.delete(key);
    this.#storing.set(key, storing.then(forget, forget));
    return storing;
  }

  reserve(key: string): void {
    this.#reserved.add(key);
    if (this.#reserved.size <= MAX_RESERVATIONS) return;
    const [oldest = key] = this.#reserved;
    this.#reserved.delete(oldest);
  }

  /** How far a share has durably got, or undefined if it is not in progress. */
  async offsetOf(key: string): Promise<number | undefined> {
    await this.#storing.get(key);
    const reserved = this.#reserved.has(key);
    return (await this.#find(key))?.offset ?? (reserved ? 0 : undefined);
  }

  /** Opens the file that a write at this offset continues, unless that would leave a hole. */
  async open(key: string, offset: number): Promise<OpenPartial | undefined> {
    const created = offset === 0 && this.#reserved.has(key) && (await this.#create(key));
    if (created) return created;
    for (let look = 0; look < MAX_LOOKUPS; look++) {
      const name = await this.#find(key);
      if (!name || name.offset < offset) return undefined;
      const descriptor = await this.disk.open(pathOf(name), 'r+');
      if (descriptor !== undefined) return { name, descriptor, fresh: false };
    }
    throw this.#contended();
  }

  /** Records that a file is synced up to an offset. False if the file is gone. */
  async advance(name: PartialName, offset: number): Promise<boolean> {
    return this.#follow(
      name,
      async (now) =>
        now.offset >= offset || this.disk.move(pathOf(now), pathOf({ ...now, offset })),
    );
  }

  /** Moves a whole and synced file to its place among the shares. False if it is gone. */
  publish(name: PartialName, path: string): Promise<boolean> {
    return this.#follow(name, (now) => this.disk.move(pathOf(now), path));
  }

  /** Drops a reservation and its files. Returns whether there was anything to drop. */
  async release(key: string): Promise<boolean> {
    let released = this.#reserved.delete(key);
    await this.#storing.get(key);
    for (let look = 0; look < MAX_LOOKUPS; look++) {
      const names = partialsAmong(await this.disk.incoming(), key);
      if (names.length === 0) return released;
      for (const name of names) released = (await this.disk.remove(pathOf(name))) || released;
    }
    throw this.#contended();
  }

  async #create(key: string): Promise<OpenPartial | undefined> {
    const name = newPartialName(key);
    const descriptor = await runScript(createPartial(this.directories, pathOf(name)), this.disk);
    if (descriptor === undefined) return undefined;
    if (this.#reserved.delete(key)) return { name, descriptor, fresh: true };

    // An abort or another write took the reservation while the file was being made.
    await this.disk.close(descriptor);
    await this.disk.remove(pathOf(name));
    return undefined;
  }

  async #find(key: string): Promise<PartialName | undefined> {
    for (let look = 0; look < MAX_LOOKUPS; look++) {
      const [name] = partialsAmong(await this.disk.incoming(), key);
      if (!name || name.offset === 0) return name;
      const path = pathOf(name);
      const file = await this.disk.run(() =>
        ignoreErrorCodes(system.stat(this.disk.at(path)), 'ENOENT'),
      );
      if (!file) continue;
      if (file.size >= CONTAINER_HEADER_BYTES + name.offset) return name;
      // It has lost bytes that were synced, so none of it can be trusted.
      await this.disk.remove(path);
    }
    throw this.#contended();
  }

  /** Tries a rename, and again under each new name that other writers have given the same file. */
  async #follow(
    name: PartialName,
    rename: (now: PartialName) => Promise<boolean>,
  ): Promise<boolean> {
    let now: PartialName | undefined = name;
    for (let look = 0; look < MAX_LOOKUPS; look++) {
      if (await rename(now)) return true;
      const names = partialsAmong(await this.disk.incoming(), name.key);
      now = names.find(({ generation }) => generation === name.generation);
      if (!now) return false;
    }
    throw this.#contended();
  }

  #contended(): StorageError {
    const message = `Something else keeps changing a partial share in ${this.disk.root}. Try again.`;
    return new StorageError('transient', message);
  }
}
