import { abandoned } from '../storage/request-errors.js';
import type {
  Answer,
  Call,
  RecordBytes,
  RecordListing,
  RecordName,
  RecordStore,
  ServerSecrets,
} from '../storage/storage-server.js';

/** The records of a `MemoryServer`. */
export class MemoryRecords implements RecordStore {
  /** The bytes of each record, by its set and its id. A test may change them. */
  readonly sets = new Map<string, Map<number, Uint8Array>>();

  list(storageIndex: string, call: Call): Promise<RecordListing> {
    return answer(call, () => ({ ids: [...(this.sets.get(storageIndex)?.keys() ?? [])] }));
  }

  read({ storageIndex, id }: RecordName, call: Call): Promise<RecordBytes> {
    return answer(call, () => ({ bytes: this.sets.get(storageIndex)?.get(id)?.slice() ?? null }));
  }

  write(
    { storageIndex, id }: RecordName,
    bytes: Uint8Array,
    _: ServerSecrets,
    call: Call,
  ): Promise<Answer> {
    return answer(call, () => {
      const set = this.sets.get(storageIndex) ?? new Map<number, Uint8Array>();
      this.sets.set(storageIndex, set.set(id, Uint8Array.from(bytes)));
      return {};
    });
  }

  delete({ storageIndex, id }: RecordName, _: ServerSecrets, call: Call): Promise<Answer> {
    return answer(call, () => {
      this.sets.get(storageIndex)?.delete(id);
      return {};
    });
  }
}

function answer<T>({ signal }: Call, work: () => T): Promise<T> {
  return signal.aborted ? Promise.reject(abandoned(signal)) : Promise.resolve(work());
}
