import type { UploadState } from '../../machine/events.js';
import type { Failure } from '../../machine/requests.js';

/** A kind of request. Records are the heads of vaults, their reserves, and the locks of trims. */
export type AuditedOperation =
  | 'describe'
  | 'list'
  | 'list-page'
  | 'allocate'
  | 'probe'
  | 'append'
  | 'abort'
  | 'read'
  | 'renew'
  | 'discard'
  | 'delete'
  | 'delete-partials'
  | 'list-records'
  | 'read-record'
  | 'write-record'
  | 'delete-record'
  | 'renew-records';

/** One entry of the audit, with the id of its run. Entries from before runs were kept have none. */
export type AuditEntry = AuditEvent & { readonly run: string | null };

/** What an entry of the audit says. */
export type AuditEvent = RequestEvent | CountedEvent | UploadMark | VaultEvent;

/** A write or a deletion outside uploads, or any request that failed. */
export interface RequestEvent {
  readonly type: 'request';
  /** When it ended. */
  readonly time: number;
  readonly server: string;
  readonly op: AuditedOperation;
  readonly status: 'ok' | Failure['status'];
  readonly latencyMs: number;
  readonly storageIndex?: string;
  readonly share?: number;
  readonly record?: number;
  /** How many it carried. */
  readonly bytes?: number;
  readonly httpStatus?: number;
  /** May quote the server, so it is untrusted text. */
  readonly message?: string;
  /** The upload that sent it, whose own events have it too. */
  readonly upload?: string;
}

/** The requests to one server, over a stretch of time, that have no entry of their own. */
export interface CountedEvent {
  readonly type: 'counted';
  readonly from: number;
  readonly time: number;
  readonly server: string;
  /** Successful reads and listings, by operation. */
  readonly reads: Readonly<Partial<Record<AuditedOperation, number>>>;
  /** Those that the events of uploads have. */
  readonly inUploads: number;
  /** Reads and listings whose answer was no longer wanted. */
  readonly abandoned: number;
  /** Failures beyond the first 1,000 of this server in this run. */
  readonly failed: number;
}

/** A run began to work on an upload, or left it in a state. */
export interface UploadMark {
  readonly type: 'upload';
  readonly time: number;
  readonly upload: string;
  /** `degraded` is a success with fewer servers than it could have. */
  readonly state: 'begun' | 'degraded' | UploadState;
}

/** An entry of a vault's log. */
export interface VaultEvent {
  readonly type: 'vault';
  readonly time: number;
  readonly event: 'head' | 'ballot' | 'condemn' | 'delete' | 'deleted' | 'failure';
  readonly message: string;
  /** For a head or a ballot: whether a quorum took it. */
  readonly accepted?: boolean;
  readonly storageIndex?: string;
  readonly server?: string;
}

const READS: ReadonlySet<AuditedOperation> = new Set([
  'describe',
  'list',
  'list-page',
  'read',
  'list-records',
  'read-record',
]);

/** Whether a request changes nothing on its server. */
export function isRead(op: AuditedOperation): boolean {
  return READS.has(op);
}

/** A back end may answer these by itself, as a bucket does for a small share. */
const MAYBE_LOCAL: ReadonlySet<AuditedOperation> = new Set([
  'describe',
  'allocate',
  'probe',
  'abort',
  'renew',
  'renew-records',
]);

/** Whether the success of a request shows that its server is in reach. */
export function provesReach(op: AuditedOperation): boolean {
  return !MAYBE_LOCAL.has(op);
}
