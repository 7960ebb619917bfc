/**
 * A place that stores shares. Every back end implements this, and passes the conformance suite of
 * `waybill/testing`.
 *
 * Each method makes one attempt, and resolves or rejects with a `StorageError`. It never retries
 * and sets no time-out: the caller does both, and records each answer. It must settle promptly when
 * `call.signal` aborts. No answer or error may contain a secret.
 */
export interface StorageServer {
  readonly traits: ServerTraits;

  /** Reports the server's free space. */
  describe(call: Call): Promise<Description>;

  /** The numbers of a file's complete shares, ascending. Partial shares are never listed. */
  list(storageIndex: string, call: Call): Promise<Listing>;

  /**
   * Lists a page of the complete shares of all files. Give it where one request can cover many
   * files: work on many of them then calls `list` only for those that seem to need attention.
   */
  listPage?(start: PageStart, call: Call): Promise<SharePage>;

  /**
   * Reserves space for shares, and renews the leases of those already held. A share in neither list
   * of the answer was refused or is already in progress; `probe` tells which. Progress is never
   * reset. A back end that knows that it is full may reject with `full` instead.
   */
  allocate(request: Allocation, call: Call): Promise<Grant>;

  /**
   * Reports how much of a partial share is durably stored. A back end may find out by writing the
   * share's first byte, which is always zero.
   */
  probe(share: PartialShare, call: Call): Promise<Probe>;

  /**
   * Writes bytes at the offset that follows the last write or that `probe` gave, or at 0 after an
   * allocation. When it resolves, they are as durable as the back end can make them. The last byte
   * completes the share, which is then listed. Repeating a write is harmless. An error thrown by
   * `body` is rethrown unchanged.
   */
  append(share: PartialShare, write: Write, call: Call): Promise<Appended>;

  /** Releases a reservation. It never touches a complete share, and is harmless to repeat. */
  abort(share: PartialShare, call: Call): Promise<Aborted>;

  /**
   * Reads a range of a complete share, stopping at its end. A missing share is a permanent error.
   */
  read(share: ShareName, range: ByteRange, call: Call): Promise<ShareBytes>;

  /** Extends the leases of a file's shares. */
  renew(storageIndex: string, secrets: ServerSecrets, call: Call): Promise<Renewal>;

  /**
   * Removes a corrupt share if the back end allows that, and otherwise reports it to the server.
   */
  discard(share: ShareName, reason: string, call: Call): Promise<Discarded>;

  /**
   * Deletes a complete share, for a vault's collection. It is harmless to repeat. Without this
   * method, a vault only stops renewing the shares that it no longer needs.
   */
  deleteShare?(share: ShareName, call: Call): Promise<Deleted>;

  /**
   * Deletes the partial shares of these files, whoever began them, for a vault's collection. It
   * never touches a complete share. A server whose partial shares expire has no need of it.
   */
  deletePartials?(storageIndexes: readonly string[], call: Call): Promise<DeletedPartials>;

  /**
   * Keeps the heads of vaults, and the locks of trims. Without it, the server holds a vault's data but
   * not its head.
   */
  readonly vaultRecords?: RecordStore;

  /** Frees connections and open files. */
  close(): Promise<void>;
}

/**
 * Small records, in sets that are named like files. A record is written once, and never changed.
 * The rules of `StorageServer` apply to each method.
 */
export interface RecordStore {
  /** The ids in a set. It includes every record whose `write` resolved before this call. */
  list(storageIndex: string, call: Call): Promise<RecordListing>;
  read(record: RecordName, call: Call): Promise<RecordBytes>;
  /** Stores up to 8 MiB, as durably as the back end can. A record is never listed half written. */
  write(record: RecordName, bytes: Uint8Array, secrets: ServerSecrets, call: Call): Promise<Answer>;
  /** It is harmless to repeat. */
  delete(record: RecordName, secrets: ServerSecrets, call: Call): Promise<Answer>;
  /**
   * Extends the leases of a set's records. Without this method, the server's own `renew` is called
   * with the set's name.
   */
  renew?(storageIndex: string, secrets: ServerSecrets, call: Call): Promise<Answer>;
}

/** One record of one set. */
export interface RecordName {
  /** The set's name, which has the form of a storage index. */
  readonly storageIndex: string;
  /** A whole number below 2^53. */
  readonly id: number;
}

/** The answer to a `list` of records. */
export interface RecordListing extends Answer {
  readonly ids: readonly number[];
}

/** The answer to a `read` of a record. */
export interface RecordBytes extends Answer {
  /** Null if there is no such record. */
  readonly bytes: Uint8Array | null;
}

/** What is known of a server without asking it. */
export interface ServerTraits {
  /** The back end: `folder`, `tahoe`, `s3`, or a name of your own. */
  readonly kind: string;
  /**
   * Identifies the store, however it is addressed. It must never change, and must hold no secret.
   */
  readonly identity: string;
  /** Hashed with a storage index to give this server's position in that file's server order. */
  readonly permutationSeed: Uint8Array;
  /** How long a lease lasts, where shares can expire. */
  readonly leaseMs?: number;
  /** How long a partial share lasts without a write, where it can expire. */
  readonly partialIdleMs?: number;
  /** For a back end with fixed write sizes: the length that the write at an offset must have. */
  fixedWriteBytes?(shareBytes: number, offset: number): number;
}

/** The context of one request. */
export interface Call {
  readonly signal: AbortSignal;
  /** Call this as the bytes of a long answer arrive. It resets the request's time-out. */
  readonly onProgress?: () => void;
}

/** The fields that every answer has. */
export interface Answer {
  /** The protocol's own status code, for the audit. */
  readonly httpStatus?: number;
}

/** One share of one file. */
export interface ShareName {
  /** In base32. */
  readonly storageIndex: string;
  readonly share: number;
}

/** A share that is being uploaded to a server. */
export interface PartialShare extends ShareName {
  readonly shareBytes: number;
  readonly secrets: ServerSecrets;
}

/** The secrets of one home for one file on one server. Each has 32 bytes. */
export interface ServerSecrets {
  readonly upload: Uint8Array;
  readonly leaseRenew: Uint8Array;
  readonly leaseCancel: Uint8Array;
}

/** A request to reserve space for shares. */
export interface Allocation {
  readonly storageIndex: string;
  readonly shares: readonly number[];
  readonly shareBytes: number;
  readonly secrets: ServerSecrets;
}

/** A contiguous range of bytes. */
export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** Bytes to add to a share. */
export interface Write extends ByteRange {
  /**
   * Exactly `length` bytes. A chunk's memory is reused, so use or copy it before taking the next.
   */
  readonly body: AsyncIterable<Uint8Array>;
  /**
   * Await this before sending each slice. It resolves to how many of the wanted bytes may be sent
   * now, which is at least one. It applies the bandwidth limit, and resets the request's time-out.
   */
  pace(wantedBytes: number): Promise<number>;
}

/** The answer to `describe`. */
export interface Description extends Answer {
  /**
   * The largest share that the server would accept now: 0 if read-only, null if there is no known
   * limit.
   */
  readonly roomBytes: number | null;
}

/** The answer to `list`. */
export interface Listing extends Answer {
  readonly shares: readonly number[];
  /**
   * How many bytes `read` would give of each of `shares`, in the same order. Give it where that
   * costs no further request. Without it, Waybill reads the end of a share to check its length.
   */
  readonly lengths?: readonly number[];
}

/** Where a page begins: with a file's shares or the next ones after them, or after a page. */
export type PageStart = { readonly storageIndex: string } | { readonly cursor: string };

/** The answer to `listPage`. */
export interface SharePage extends Answer {
  /** In ascending order of storage index. The last file may have more on the next page. */
  readonly shares: readonly ListedShare[];
  /** What to pass for the next page. Null on the last. */
  readonly cursor: string | null;
}

/** A share on a page. */
export interface ListedShare extends ShareName {
  /** As in a `Listing`. */
  readonly length?: number;
}

/** The answer to `allocate`. */
export interface Grant extends Answer {
  readonly alreadyHave: readonly number[];
  readonly allocated: readonly number[];
}

/** The answer to `probe`. */
export interface Probe extends Answer {
  /** `foreign`: in progress under another secret. `none`: never begun, lost, or complete. */
  readonly found: 'ours' | 'foreign' | 'none';
  /** The offset at which to continue, below `shareBytes`. It is 0 unless `found` is `ours`. */
  readonly offset: number;
}

/** The answer to `append`. */
export interface Appended extends Answer {
  /** `gone`: there is no such partial share. It was lost, or is complete; `list` tells which. */
  readonly outcome: 'partial' | 'complete' | 'gone';
}

/** The answer to `abort`. */
export interface Aborted extends Answer {
  /** False if there was no reservation under these secrets. */
  readonly released: boolean;
}

/** The answer to `deleteShare`. */
export interface Deleted extends Answer {
  /** The share is gone from listings, but still takes its room, as in a bucket with versioning. */
  readonly hidden?: boolean;
}

/** The answer to `deletePartials`. */
export interface DeletedPartials extends Answer {
  /** A share is named once for each uploader that had begun it. */
  readonly shares: readonly ShareName[];
  /** How much of them had been stored, in all. */
  readonly bytes: number;
}

/** The answer to `read`. */
export interface ShareBytes extends Answer {
  readonly bytes: Uint8Array;
}

/** The answer to `renew`. */
export interface Renewal extends Answer {
  /** False if it holds no share of the file. */
  readonly held: boolean;
}

/** The answer to `discard`. */
export interface Discarded extends Answer {
  /** Whether the share's number is free to be written again. */
  readonly removed: boolean;
}
