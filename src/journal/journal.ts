import type { Json } from '../base/json.js';
import type { RecordedEvent, UploadState } from '../machine/events.js';
import type { UploadSummary } from '../machine/summary.js';

/**
 * The durable record of all uploads, shared by any number of processes. Each open journal is one
 * owner. Writes are applied in the order of their calls and committed in groups; a write resolves
 * once it is synced, and is all or nothing. Reads see every write that has resolved.
 */
export interface Journal {
  /** Records a new upload under this owner, unless one of its keys finds an earlier one. */
  create(upload: NewUpload): Promise<Creation>;

  /**
   * Takes an unfinished upload over, unless another live owner has it (`UPLOAD_BUSY`), and gives
   * what is needed to go on. A finished upload is given too, and gets no owner.
   */
  claim(id: string): Promise<Claim>;

  /** Takes over every unfinished upload that no other live owner has. Oldest first. */
  claimUnfinished(): Promise<string[]>;

  /**
   * Adds events. It rejects with `DISPLACED` unless this owner has the upload, and rejects if the
   * first `seq` is not the next one, so nothing can follow a failed commit. An append that ends in
   * `pause` or a final state gives the upload, its lock and the signal that it obeys up; one that
   * ends in a final state also drops the key, the content, the checkpoints and the snapshot.
   */
  append(id: string, batch: Batch): Promise<void>;

  /** Gives an upload and its lock up without an event. */
  disown(id: string): Promise<void>;

  /** Lets one running upload at a time work on a storage index. False while another has it. */
  lockContent(id: string, storageIndex: string): Promise<boolean>;

  /** Leaves word for an unfinished upload's owner, present or future. Cancel outranks pause. */
  signal(id: string, signal: Signal): Promise<void>;

  /** The signals left for this owner's uploads. Calling it also shows that the owner lives. */
  poll(): Promise<PendingSignal[]>;

  saveCheckpoint(id: string, record: Uint8Array): Promise<void>;
  loadCheckpoints(id: string): Promise<Uint8Array[]>;

  /** By id or by a unique prefix of one; otherwise `UPLOAD_NOT_FOUND` or `INVALID_ARGUMENT`. */
  find(idOrPrefix: string): Promise<UploadRecord>;
  /** The id of the upload that has an idempotency key. */
  findByKey(idempotencyKey: string): Promise<string | undefined>;
  list(query: UploadQuery): Promise<UploadRecord[]>;
  countByState(): Promise<Partial<Record<UploadState, number>>>;
  /** Up to `limit` events whose `seq` is above `after`. */
  readEvents(id: string, page: { after: number; limit: number }): Promise<RecordedEvent[]>;

  /**
   * The finished uploads that left a reservation on some server. It leaves out those whose content
   * an unfinished upload is storing, because that upload uses the same reservations.
   */
  listUnreleased(): Promise<UploadRecord[]>;
  /** Takes a server off a finished upload's `unreleased` list. */
  markReleased(id: string, server: string): Promise<void>;

  /** Each server's answers, added up over all uploads. Pruning leaves these alone. */
  serverRecords(): Promise<ServerRecord[]>;

  /** Every file that an upload or repair has stored, a page at a time, by storage index. */
  listFiles(page: { after?: string; limit: number }): Promise<FileRecord[]>;
  findFile(storageIndex: string): Promise<FileRecord | undefined>;
  /** Replaces a known file's lease. */
  recordLease(storageIndex: string, lease: Lease): Promise<void>;
  leaseOutlook(): Promise<LeaseOutlook>;

  /** Small values by key, outside any upload. `null` deletes. */
  setNotes(space: string, notes: readonly Note[]): Promise<void>;
  /** `null` for each key that has no value. */
  getNotes(space: string, keys: readonly string[]): Promise<Json[]>;
  /** A page of notes, in the order of their keys' UTF-8 bytes. */
  listNotes(space: string, query: NoteQuery): Promise<Note[]>;

  /** Drops the events of uploads that finished before a time. Their records and caps stay. */
  prune(finishedBefore: number): Promise<{ uploads: number; events: number }>;

  /** Commits what is pending and gives up every upload. Later calls reject with `CLOSED`. */
  close(): Promise<void>;
}

/** A key and its value. */
export type Note = readonly [key: string, value: Json];

export interface NoteQuery {
  readonly prefix: string;
  /** Start beyond this key. */
  readonly after?: string;
  readonly limit: number;
}

export type Signal = 'pause' | 'cancel';

export interface PendingSignal {
  readonly id: string;
  readonly signal: Signal;
}

export interface NewUpload {
  readonly id: string;
  /** The `requested` event, which gives the record its goal, label and time. */
  readonly first: RecordedEvent;
  readonly summary: UploadSummary;
  readonly secrets: UploadSecrets;
  readonly metadata?: Json;
  /** Finds the upload that has this key, finished or not. */
  readonly idempotencyKey?: string;
  /** Finds an unfinished upload with this key that no other live owner has, nor has cancelled. */
  readonly resumeKey?: string;
}

export interface Creation {
  readonly id: string;
  /** False if a key found an earlier upload. It is then claimed, if it can be. */
  readonly created: boolean;
}

/** What must be kept, and must stay out of events. */
export interface UploadSecrets {
  /** How to open the source again. */
  readonly locator?: Json;
  /** A small source, kept whole. */
  readonly content?: Uint8Array;
  readonly key?: Uint8Array;
  readonly fingerprints?: Uint8Array;
  readonly cap?: string;
  readonly verifyCap?: string;
}

/** A folded state, which spares a resume the events up to `seq`. */
export interface StoredSnapshot {
  readonly seq: number;
  /** The chart's version. Another chart folds the events afresh. */
  readonly version: number;
  readonly json: string;
}

export interface Claim {
  readonly record: UploadRecord;
  readonly secrets: UploadSecrets;
  readonly snapshot: StoredSnapshot | null;
  /** The first events after the snapshot, or from the start. `readEvents` gives any more. */
  readonly events: readonly RecordedEvent[];
  readonly signal: Signal | null;
}

export interface Batch {
  readonly events: readonly RecordedEvent[];
  readonly summary?: UploadSummary;
  readonly snapshot?: StoredSnapshot;
  /** Added to those that it has. */
  readonly secrets?: UploadSecrets;
}

export interface UploadRecord {
  readonly id: string;
  /** Counts uploads in the order of their creation. */
  readonly number: number;
  /** Counts uploads in the order in which they finished. */
  readonly finishNumber: number | null;
  readonly goal: 'upload' | 'repair';
  readonly label: string;
  readonly state: UploadState;
  readonly createdAt: number;
  /** The time of the last event. */
  readonly updatedAt: number;
  readonly lastSeq: number;
  /** Whether a live owner, this one or another, has it. */
  readonly running: boolean;
  readonly pruned: boolean;
  readonly summary: UploadSummary;
  readonly metadata: Json;
  readonly idempotencyKey: string | null;
  /** Only once it has succeeded. */
  readonly cap: string | null;
}

export interface UploadQuery {
  readonly states?: readonly UploadState[];
  /** `created` and `newest` go by `number`; `finished` by `finishNumber`, of those with one. */
  readonly order: 'created' | 'newest' | 'finished';
  /** Start beyond this number, in that order. */
  readonly after?: number;
  readonly limit: number;
}

/** One server's answers, added up over all uploads. */
export interface ServerRecord {
  readonly server: string;
  readonly responses: number;
  /** Said that it was full, or granted nothing of an allocation. */
  readonly refusals: number;
  readonly errors: number;
  readonly timeouts: number;
  /** Over answers other than writes and reads, whose time depends on their length. */
  readonly meanLatencyMs: number | null;
  readonly bytesSent: number;
  readonly lastAnswerAt: number | null;
}

/** What came of the last upload, repair or renewal of a file. */
export interface Lease {
  /** When servers last confirmed the file. */
  readonly renewedAt: number;
  /** Null where no holder lets shares expire. */
  readonly expiresAt: number | null;
  /** Servers that failed to renew. */
  readonly unrenewed: readonly string[];
}

/** Kept from the `verifyCap` and summary of each upload that reaches `succeed`. */
export interface FileRecord {
  readonly storageIndex: string;
  readonly verifyCap: string;
  readonly label: string;
  readonly lease: Lease;
}

export interface LeaseOutlook {
  readonly files: number;
  readonly nextExpiryAt: number | null;
  /** How many files have a server that failed to renew, and the first few of them. */
  readonly unrenewedFiles: number;
  readonly unrenewed: readonly FileRecord[];
}
