import type { Json } from '../base/json.js';
import type { RecordedEvent, UploadState } from '../machine/events.js';
import type { UploadSummary } from '../machine/summary.js';
import type { LayoutJournal } from './layouts/layout-journal.js';
import type { RunJournal } from './runs/run-journal.js';

/**
 * The durable record of all uploads, shared by any number of processes. Each open journal is one
 * owner. Writes are applied in the order of their calls and committed in groups; a write resolves
 * once it is synced, and is all or nothing. Reads see every write that has resolved.
 */
export interface Journal extends RunJournal, LayoutJournal {
  /** Records a new upload under this owner, unless one of its keys finds an earlier one. */
  create(upload: NewUpload): Promise<CreateResult>;

  /**
   * Takes ownership of an unfinished upload, and returns what is needed to resume it. It rejects
   * with `UPLOAD_BUSY` if another live owner has it. A finished upload is returned without an
   * owner.
   */
  claim(id: string): Promise<Claim>;

  /**
   * Takes ownership of every unfinished upload that no other live owner has. Returns ids, oldest
   * first.
   */
  claimUnfinished(): Promise<string[]>;

  /**
   * Appends events. It rejects with `DISPLACED` unless this owner has the upload. It also rejects
   * if the first `seq` is not the next one, so nothing can follow a failed commit.
   *
   * A batch that ends in `pause` or a final state releases ownership, the content lock and the
   * signal that it obeyed. A final state also deletes the key, content, checkpoints and snapshot.
   */
  append(id: string, batch: EventBatch): Promise<void>;

  /** Releases ownership of an upload, and its content lock, without recording an event. */
  disown(id: string): Promise<void>;

  /**
   * Locks a storage index for one running upload. Resolves to false while another holds the lock.
   */
  lockContent(id: string, storageIndex: string): Promise<boolean>;

  /** Leaves a signal for an unfinished upload's present or future owner. Cancel overrides pause. */
  signal(id: string, signal: Signal): Promise<void>;

  /**
   * Returns the signals for this owner's uploads, and writes the owner's heartbeat if it is due.
   */
  poll(): Promise<PendingSignal[]>;

  saveCheckpoint(id: string, record: Uint8Array): Promise<void>;
  loadCheckpoints(id: string): Promise<Uint8Array[]>;

  /**
   * Finds an upload by id or unique prefix. Rejects with `UPLOAD_NOT_FOUND` or `INVALID_ARGUMENT`.
   */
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

  /** Each server's statistics over all requests. Pruning does not change them. */
  serverRecords(): Promise<ServerRecord[]>;

  /** Every file that an upload or repair has stored, a page at a time, by storage index. */
  listFiles(page: { after?: string; limit: number }): Promise<FileRecord[]>;
  findFile(storageIndex: string): Promise<FileRecord | undefined>;
  /** Replaces a known file's lease. */
  recordLease(storageIndex: string, lease: Lease): Promise<void>;
  /** Records files that another home stored. A file that is known already stays as it is. */
  addFiles(files: readonly FileRecord[]): Promise<void>;
  forgetFiles(storageIndexes: readonly string[]): Promise<void>;

  /** A text that identifies this process. */
  processId(): Promise<string>;
  /** False only if the process, which was running at `seenAt`, has certainly ended. */
  isProcessAlive(process: string, seenAt: number): Promise<boolean>;
  leaseSummary(): Promise<LeaseSummary>;

  /** Stores small values by key, independent of any upload. A `null` value deletes its key. */
  setNotes(space: string, notes: readonly Note[]): Promise<void>;
  /** Returns the value of each key, or `null` where it has none. */
  getNotes(space: string, keys: readonly string[]): Promise<Json[]>;
  /** A page of notes, in the order of their keys' UTF-8 bytes. */
  listNotes(space: string, query: NoteQuery): Promise<Note[]>;

  /**
   * Deletes the events of uploads that finished before a time, and the audit up to then. The records
   * of uploads and runs are kept, with their caps.
   */
  prune(finishedBefore: number): Promise<{ uploads: number; events: number }>;

  /**
   * Prunes successes and failures at different ages. It also drops the records that hold no cap of
   * their own, and makes the file smaller.
   */
  expire(times: {
    readonly successesBefore: number;
    readonly failuresBefore: number;
  }): Promise<{ uploads: number; events: number }>;

  /** Takes a lock, or resolves to false. Its holder must take it again several times a minute. */
  takeLock(lock: { readonly name: string; readonly token: string }): Promise<boolean>;
  releaseLock(lock: { readonly name: string; readonly token: string }): Promise<void>;

  /** Commits pending writes and releases all uploads. Later calls reject with `CLOSED`. */
  close(): Promise<void>;
}

/** A key and its value. */
export type Note = readonly [key: string, value: Json];

export interface NoteQuery {
  readonly prefix: string;
  /** Start after this key. */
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
  /** If an upload has this key, finished or not, it is returned and none is created. */
  readonly idempotencyKey?: string;
  /**
   * An unfinished upload with this key is reused, unless it is cancelled or has another live owner.
   */
  readonly resumeKey?: string;
}

export interface CreateResult {
  readonly id: string;
  /** False if a key matched an existing upload, which is then claimed if possible. */
  readonly created: boolean;
}

/** The data of an upload that must be stored, but must never appear in an event. */
export interface UploadSecrets {
  /** How to open the source again. */
  readonly locator?: Json;
  /** The whole content of a small source. */
  readonly content?: Uint8Array;
  readonly key?: Uint8Array;
  readonly fingerprints?: Uint8Array;
  readonly cap?: string;
  readonly verifyCap?: string;
}

/** The machine's state after event `seq`. A resume folds only the events that follow it. */
export interface StoredSnapshot {
  readonly seq: number;
  /** The `CHART_VERSION` that wrote it. Any other version ignores it and folds all events. */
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

export interface EventBatch {
  readonly events: readonly RecordedEvent[];
  readonly summary?: UploadSummary;
  readonly snapshot?: StoredSnapshot;
  /** These are merged into the upload's stored secrets. */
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
  /** Whether a live owner, in this process or another, has the upload. */
  readonly running: boolean;
  readonly pruned: boolean;
  readonly summary: UploadSummary;
  readonly metadata: Json;
  readonly idempotencyKey: string | null;
  /** Null until the upload has succeeded. */
  readonly cap: string | null;
}

export interface UploadQuery {
  readonly states?: readonly UploadState[];
  /**
   * `created` and `newest` sort by `number`. `finished` lists finished uploads by `finishNumber`.
   */
  readonly order: 'created' | 'newest' | 'finished';
  /** Start after this number, in the chosen order. */
  readonly after?: number;
  readonly limit: number;
}

/** One server's answers, added up over all runs. */
export interface ServerRecord {
  readonly server: string;
  readonly responses: number;
  /** Answers that said that the server was full, or granted none of an allocation. */
  readonly refusals: number;
  readonly errors: number;
  readonly timeouts: number;
  /** The mean leaves out writes and reads, whose duration depends on their length. */
  readonly meanLatencyMs: number | null;
  readonly bytesSent: number;
  readonly lastAnswerAt: number | null;
}

/** A file's lease, as of its last upload, repair or renewal. */
export interface Lease {
  /** When servers last confirmed the file. */
  readonly renewedAt: number;
  /** Null if none of the servers that hold the file lets shares expire. */
  readonly expiresAt: number | null;
  /** Servers that failed to renew. */
  readonly unrenewed: readonly string[];
}

/** A stored file. It is recorded whenever an upload or a repair succeeds. */
export interface FileRecord {
  readonly storageIndex: string;
  readonly verifyCap: string;
  readonly label: string;
  readonly lease: Lease;
}

export interface LeaseSummary {
  readonly files: number;
  readonly nextExpiryAt: number | null;
  /** How many files have a server that failed to renew, and the first few of them. */
  readonly unrenewedFiles: number;
  readonly unrenewed: readonly FileRecord[];
}
