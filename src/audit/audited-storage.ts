import type { AuditedOperation } from '../journal/runs/audit-entry.js';
import type {
  Aborted,
  Allocation,
  Answer,
  Appended,
  ByteRange,
  Call,
  Description,
  Discarded,
  Grant,
  Listing,
  PartialShare,
  Probe,
  RecordName,
  RecordStore,
  Renewal,
  ServerSecrets,
  ServerTraits,
  ShareBytes,
  ShareName,
  StorageServer,
  Write,
} from '../storage/storage-server.js';

/** What the audit keeps of a request. No secret and no content is part of it. */
export interface AuditedRequest {
  readonly op: AuditedOperation;
  readonly storageIndex?: string;
  readonly share?: number;
  readonly record?: number;
  /** How many it carries. */
  readonly bytes?: number;
}

/** Sends a request, and records how it ends. */
export type Watch = <Reply extends Answer>(
  request: AuditedRequest,
  call: Call,
  send: () => Promise<Reply>,
) => Promise<Reply>;

/** A back end whose every request passes through the audit. It has the same optional methods. */
export function auditedStorage(inner: StorageServer, watch: Watch): StorageServer {
  return new AuditedStorage(inner, watch);
}

class AuditedStorage implements StorageServer {
  readonly #inner: StorageServer;
  readonly #watch: Watch;

  constructor(inner: StorageServer, watch: Watch) {
    this.#inner = inner;
    this.#watch = watch;
  }

  get traits(): ServerTraits {
    return this.#inner.traits;
  }

  describe(call: Call): Promise<Description> {
    return this.#watch({ op: 'describe' }, call, () => this.#inner.describe(call));
  }

  list(storageIndex: string, call: Call): Promise<Listing> {
    return this.#watch({ op: 'list', storageIndex }, call, () =>
      this.#inner.list(storageIndex, call),
    );
  }

  allocate(allocation: Allocation, call: Call): Promise<Grant> {
    const request = { op: 'allocate', storageIndex: allocation.storageIndex } as const;
    return this.#watch(request, call, () => this.#inner.allocate(allocation, call));
  }

  probe(share: PartialShare, call: Call): Promise<Probe> {
    return this.#watch(onShare('probe', share), call, () => this.#inner.probe(share, call));
  }

  append(share: PartialShare, write: Write, call: Call): Promise<Appended> {
    const request = onShare('append', share, write.length);
    return this.#watch(request, call, () => this.#inner.append(share, write, call));
  }

  abort(share: PartialShare, call: Call): Promise<Aborted> {
    return this.#watch(onShare('abort', share), call, () => this.#inner.abort(share, call));
  }

  read(share: ShareName, range: ByteRange, call: Call): Promise<ShareBytes> {
    return this.#watch(onShare('read', share), call, () => this.#inner.read(share, range, call));
  }

  renew(storageIndex: string, secrets: ServerSecrets, call: Call): Promise<Renewal> {
    const request = { op: 'renew', storageIndex } as const;
    return this.#watch(request, call, () => this.#inner.renew(storageIndex, secrets, call));
  }

  discard(share: ShareName, reason: string, call: Call): Promise<Discarded> {
    const request = onShare('discard', share);
    return this.#watch(request, call, () => this.#inner.discard(share, reason, call));
  }

  get listPage(): StorageServer['listPage'] {
    const send = this.#inner.listPage?.bind(this.#inner);
    if (!send) return undefined;
    return (start, call) => this.#watch({ op: 'list-page' }, call, () => send(start, call));
  }

  get deleteShare(): StorageServer['deleteShare'] {
    const send = this.#inner.deleteShare?.bind(this.#inner);
    if (!send) return undefined;
    return (share, call) => this.#watch(onShare('delete', share), call, () => send(share, call));
  }

  get deletePartials(): StorageServer['deletePartials'] {
    const send = this.#inner.deletePartials?.bind(this.#inner);
    if (!send) return undefined;
    return (files, call) => this.#watch({ op: 'delete-partials' }, call, () => send(files, call));
  }

  get vaultRecords(): RecordStore | undefined {
    const store = this.#inner.vaultRecords;
    return store && auditedRecords(store, this.#watch);
  }

  close(): Promise<void> {
    return this.#inner.close();
  }
}

function auditedRecords(store: RecordStore, watch: Watch): RecordStore {
  const renew = store.renew?.bind(store);
  return {
    list: (storageIndex, call) =>
      watch({ op: 'list-records', storageIndex }, call, () => store.list(storageIndex, call)),
    read: (name, call) => watch(onRecord('read-record', name), call, () => store.read(name, call)),
    write(name, bytes, secrets, call) {
      const request = onRecord('write-record', name, bytes.length);
      return watch(request, call, () => store.write(name, bytes, secrets, call));
    },
    delete: (name, secrets, call) =>
      watch(onRecord('delete-record', name), call, () => store.delete(name, secrets, call)),
    ...(renew && {
      renew: (storageIndex, secrets, call) =>
        watch({ op: 'renew-records', storageIndex }, call, () =>
          renew(storageIndex, secrets, call),
        ),
    }),
  };
}

function onShare(op: AuditedOperation, name: ShareName, bytes?: number): AuditedRequest {
  return { op, storageIndex: name.storageIndex, share: name.share, bytes };
}

function onRecord(op: AuditedOperation, name: RecordName, bytes?: number): AuditedRequest {
  return { op, storageIndex: name.storageIndex, record: name.id, bytes };
}
