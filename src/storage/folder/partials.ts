import { system, unless } from '../../system-calls.js';
import { StorageError } from '../storage-error.js';
import { CONTAINER_HEADER_BYTES } from '../share-container.js';
import type { Directories } from './directories.js';
import { type Disk } from './disk.js';
import {
  INCOMING,
  newPartialName,
  type PartialName,
  partialsAmong,
  pathOf,
} from './partial-name.js';

/** Beyond this the oldest reservation is dropped, and its first write is told that it is gone. */
const MOST_RESERVATIONS = 65_536;
/** How often to look again for a file that another writer keeps renaming. */
const MOST_LOOKS = 16;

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
  readonly #entries: () => Promise<string[]>;

  constructor(
    private readonly disk: Disk,
    private readonly directories: Directories,
  ) {
    this.#entries = disk.shared(
      async () => (await unless(system.readdir(disk.at(INCOMING)), 'ENOENT')) ?? [],
    );
  }

  /** Which of these keys have a file. */
  async begunAmong(keys: readonly string[]): Promise<string[]> {
    const entries = keys.length > 0 ? await this.#entries() : [];
    return keys.filter((key) => partialsAmong(entries, key).length > 0);
  }

  reserve(key: string): void {
    this.#reserved.add(key);
    if (this.#reserved.size <= MOST_RESERVATIONS) return;
    const [oldest = key] = this.#reserved;
    this.#reserved.delete(oldest);
  }

  /** How far a share has durably got, or undefined if it is not in progress. */
  async offsetOf(key: string): Promise<number | undefined> {
    const reserved = this.#reserved.has(key);
    return (await this.#find(key))?.offset ?? (reserved ? 0 : undefined);
  }

  /** Opens the file that a write at this offset continues, unless that would leave a hole. */
  async open(key: string, offset: number): Promise<OpenPartial | undefined> {
    const created = offset === 0 && this.#reserved.has(key) && (await this.#create(key));
    if (created) return created;
    for (let look = 0; look < MOST_LOOKS; look++) {
      const name = await this.#find(key);
      if (!name || name.offset < offset) return undefined;
      const descriptor = await this.#open(name, 'r+');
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
    for (let look = 0; look < MOST_LOOKS; look++) {
      const names = partialsAmong(await this.#entries(), key);
      if (names.length === 0) return released;
      for (const name of names) released = (await this.disk.remove(pathOf(name))) || released;
    }
    throw this.#contended();
  }

  async #create(key: string): Promise<OpenPartial | undefined> {
    const name = newPartialName(key);
    let descriptor = await this.#open(name, 'wx');
    if (descriptor === undefined) {
      await this.directories.make(INCOMING);
      descriptor = await this.#open(name, 'wx');
    }
    if (descriptor === undefined) return undefined;
    if (this.#reserved.delete(key)) return { name, descriptor, fresh: true };

    // An abort or another write took the reservation while the file was being made.
    const unwanted = descriptor;
    await this.disk.run(() => system.close(unwanted));
    await this.disk.remove(pathOf(name));
    return undefined;
  }

  #open(name: PartialName, flags: 'wx' | 'r+'): Promise<number | undefined> {
    return this.disk.run(() => unless(system.open(this.disk.at(pathOf(name)), flags), 'ENOENT'));
  }

  async #find(key: string): Promise<PartialName | undefined> {
    for (let look = 0; look < MOST_LOOKS; look++) {
      const [name] = partialsAmong(await this.#entries(), key);
      if (!name || name.offset === 0) return name;
      const path = pathOf(name);
      const file = await this.disk.run(() => unless(system.stat(this.disk.at(path)), 'ENOENT'));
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
    for (let look = 0; look < MOST_LOOKS; look++) {
      if (await rename(now)) return true;
      const names = partialsAmong(await this.#entries(), name.key);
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
