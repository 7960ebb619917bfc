/**
 * A place that keeps shares. Every back end implements this, and passes the conformance suite of
 * `waybill/testing`.
 *
 * A method asks once and answers, or rejects with a `StorageError`. It never retries and sets no
 * deadline: the caller does both, and records each answer. It gives up promptly when
 * `call.signal` aborts. No answer or error holds a secret.
 */
export interface StorageServer {
  readonly traits: ServerTraits;

  /** How much room there is. */
  describe(call: Call): Promise<Description>;

  /** The numbers of the complete shares of a file, ascending. Partial shares never show. */
  list(storageIndex: string, call: Call): Promise<Listing>;

  /**
   * Reserves room for shares, and renews the leases of those held. A share that is in neither
   * list of the answer was refused or is in progress already; `probe` tells which. Progress is
   * never reset. A back end that knows it is full may reject with `full` instead.
   */
  allocate(request: Allocation, call: Call): Promise<Grant>;

  /** How far a partial share has durably got. A share's first byte is always zero. */
  probe(share: PartialShare, call: Call): Promise<Probe>;

  /**
   * Adds bytes at an offset that an answer gave, or at 0 after an allocation. Once it resolves
   * they are as durable as the back end can make them, and with the last byte the share is
   * complete and listed. Repeating a write is harmless. An error of `body` is passed on as it is.
   */
  append(share: PartialShare, write: Write, call: Call): Promise<Appended>;

  /** Gives a reservation back. It never touches a complete share, and is harmless to repeat. */
  abort(share: PartialShare, call: Call): Promise<Aborted>;

  /** Reads a range of a complete share, cut at its end. A missing share is a permanent error. */
  read(share: ShareName, range: ByteRange, call: Call): Promise<ShareBytes>;

  /** Extends the leases of a file's shares. */
  renew(storageIndex: string, secrets: ServerSecrets, call: Call): Promise<Renewal>;

  /** Removes a share that proved corrupt where the back end allows, and reports it otherwise. */
  discard(share: ShareName, reason: string, call: Call): Promise<Discarded>;

  /** Frees connections and open files. */
  close(): Promise<void>;
}

/** What is known of a server without asking it. */
export interface ServerTraits {
  /** The back end: `folder`, `tahoe`, `s3`, or a name of your own. */
  readonly kind: string;
  /** The same for two entries that reach one store, and stable for its life. No secret. */
  readonly identity: string;
  /** Hashed with a storage index to give this server's place in that file's order. */
  readonly permutationSeed: Uint8Array;
  /** How long a lease lasts, where shares can expire. */
  readonly leaseMs?: number;
  /** How long a partial share lasts without a write, where it can expire. */
  readonly partialIdleMs?: number;
  /** The length that the write at an offset must have, up to the share's end, where that is fixed. */
  fixedWriteBytes?(shareBytes: number, offset: number): number;
}

/** What accompanies every request. */
export interface Call {
  readonly signal: AbortSignal;
  /** Called as the bytes of a long answer arrive, to show that it is alive. */
  readonly onProgress?: () => void;
}

/** What every answer has. */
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

/** A share on its way to a server. */
export interface PartialShare extends ShareName {
  readonly shareBytes: number;
  readonly secrets: ServerSecrets;
}

/** 32 bytes each, particular to one home, file and server. */
export interface ServerSecrets {
  readonly upload: Uint8Array;
  readonly leaseRenew: Uint8Array;
  readonly leaseCancel: Uint8Array;
}

/** A request for room. */
export interface Allocation {
  readonly storageIndex: string;
  readonly shares: readonly number[];
  readonly shareBytes: number;
  readonly secrets: ServerSecrets;
}

/** A run of bytes. */
export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** Bytes to add to a share. */
export interface Write extends ByteRange {
  /** Exactly `length` bytes. A chunk is lent: finish with it, or copy it, before the next. */
  readonly body: AsyncIterable<Uint8Array>;
  /**
   * Await this before sending each slice: it resolves to how many of the wanted bytes may go now,
   * at least one. It applies the bandwidth limit, and shows that the write is alive.
   */
  pace(wantedBytes: number): Promise<number>;
}

/** The answer to `describe`. */
export interface Description extends Answer {
  /** The largest share that it would take now: 0 if read-only, null if it knows no limit. */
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

/** The answer to `allocate`. */
export interface Grant extends Answer {
  readonly alreadyHave: readonly number[];
  readonly allocated: readonly number[];
}

/** The answer to `probe`. */
export interface Probe extends Answer {
  /** `foreign`: in progress under another secret. `none`: never begun, lost, or complete. */
  readonly found: 'ours' | 'foreign' | 'none';
  /** Where to go on from, below `shareBytes`; 0 unless `ours`. */
  readonly offset: number;
}

/** The answer to `append`. */
export interface Appended extends Answer {
  /** `gone`: there is no such partial share. It was lost, or is complete; `list` tells which. */
  readonly outcome: 'partial' | 'complete' | 'gone';
}

/** The answer to `abort`. */
export interface Aborted extends Answer {
  /** False if nothing of ours was reserved. */
  readonly released: boolean;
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
