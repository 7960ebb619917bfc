import { recordIdsAmong, recordPath, recordSetPath } from '../record-paths.js';
import { StorageError } from '../storage-error.js';
import type {
  Answer,
  Call,
  RecordBytes,
  RecordListing,
  RecordName,
  RecordStore,
  ServerSecrets,
} from '../storage-server.js';
import type { Directories } from './directories.js';
import type { FolderIo } from './folder-io.js';

const TEMPORARY = '.part';

/** Runs a request once the folder is known to be mounted. */
type RunRequest = <T>(call: Call, work: () => Promise<T>) => Promise<T>;

/** Keeps each record in a file, which gets its name only when it is whole and synced. */
export class FolderRecords implements RecordStore {
  readonly #io: FolderIo;
  readonly #directories: Directories;
  readonly #run: RunRequest;
  readonly #preparedSets = new Set<string>();

  constructor(io: FolderIo, directories: Directories, run: RunRequest) {
    this.#io = io;
    this.#directories = directories;
    this.#run = run;
  }

  list(storageIndex: string, call: Call): Promise<RecordListing> {
    return this.#run(call, async () => ({
      ids: recordIdsAmong(await this.#io.namesIn(recordSetPath(storageIndex))),
    }));
  }

  read(record: RecordName, call: Call): Promise<RecordBytes> {
    return this.#run(call, async () => ({ bytes: await this.#io.readRecord(recordPath(record)) }));
  }

  write(record: RecordName, bytes: Uint8Array, _: ServerSecrets, call: Call): Promise<Answer> {
    return this.#run(call, async () => {
      const set = recordSetPath(record.storageIndex);
      const path = recordPath(record);
      const wasPrepared = this.#preparedSets.has(set);
      if (!wasPrepared) await this.#prepare(set);
      try {
        let isStored = await this.#store(path, bytes);
        if (!isStored && wasPrepared) {
          // The directory has been removed since this process last wrote to it.
          await this.#prepare(set);
          isStored = await this.#store(path, bytes);
        }
        if (!isStored) throw this.#vanished();
      } catch (error) {
        // The next write then makes the directory again, and clears what this one left.
        this.#preparedSets.delete(set);
        throw error;
      }
      await this.#io.syncDirectory(set);
      return {};
    });
  }

  delete(record: RecordName, _: ServerSecrets, call: Call): Promise<Answer> {
    return this.#run(call, async () => {
      await this.#io.remove(recordPath(record));
      return {};
    });
  }

  /** Also removes what killed writers left. A live writer that loses its file tries again. */
  async #prepare(set: string): Promise<void> {
    await this.#directories.make(set);
    await this.#directories.syncAncestors(set);
    for (const name of await this.#io.namesIn(set)) {
      if (name.endsWith(TEMPORARY)) await this.#io.remove(`${set}/${name}`);
    }
    this.#preparedSets.add(set);
  }

  /** Resolves to false if its directory or its temporary file is gone. */
  async #store(path: string, bytes: Uint8Array): Promise<boolean> {
    if (!(await this.#writeTemporary(path, bytes))) return false;
    if (await this.#io.move(path + TEMPORARY, path)) return true;
    // Where a rename cannot replace a file, a repeated write finds its record there already.
    const stored = await this.#io.readRecord(path);
    return stored !== null && Buffer.compare(stored, bytes) === 0;
  }

  #vanished(): StorageError {
    const message = `A record vanished from ${this.#io.root} as it was written.`;
    return new StorageError('transient', message);
  }

  /** Resolves to false if the directory is gone. */
  async #writeTemporary(path: string, bytes: Uint8Array): Promise<boolean> {
    const descriptor = await this.#io.open(path + TEMPORARY, 'wx');
    if (descriptor === undefined) return false;
    try {
      await this.#io.write(descriptor, bytes, 0);
      await this.#io.syncFile(descriptor);
      return true;
    } catch (error) {
      await this.#io.remove(path + TEMPORARY);
      throw error;
    } finally {
      await this.#io.close(descriptor);
    }
  }
}
