/**
 * Stores files as encrypted, erasure-coded shares on folders, SFTP servers, Tahoe-LAFS servers and
 * S3 buckets. Start with {@link openWaybill}.
 *
 * @packageDocumentation
 */
export { openWaybill } from './bootstrap/open-waybill.js';
export {
  recoverVault,
  type RecoveredServer,
  type RecoverOptions,
  type RecoverResult,
} from './bootstrap/recover-vault.js';
export type {
  HealthOptions,
  HealthSession,
  RepairOptions,
  SweepOptions,
} from './runtime/health-session.js';
export type { FileSelection, Health } from './api/health.js';
export type { ExportOptions, History } from './api/history.js';
export type { ListOptions } from './api/listing.js';
export type { ListNotesOptions, Notes } from './api/notes.js';
export type { WaybillOptions } from './api/options.js';
export type { PlanPreview } from './api/planning.js';
export type {
  PutOptions,
  PutRequest,
  PutSource,
  SourceOpener,
} from './orchestrator/put-request.js';
export type { ReleaseResult } from './orchestrator/requests/release-reservations.js';
export type { PackedFile, PackedResult, Packer, PackerOptions } from './pack/packer.js';
export type { GetOptions } from './runtime/read-content.js';
export type { ListRunsOptions, Runs, TimeRange } from './api/runs.js';
export type { RunHandle, RunNotes, RunOptions } from './audit/run-handle.js';
export type { OwnRunOptions } from './audit/run-tracker.js';
export type {
  AuditedOperation,
  AuditEntry,
  AuditEvent,
  CountedEvent,
  RequestEvent,
  UploadMark,
  VaultEvent,
} from './journal/runs/audit-entry.js';
export type {
  Redundancy,
  RunEnding,
  RunSummary,
  ServerProblem,
  ServerTally,
  UploadCounts,
} from './journal/runs/run-record.js';
export type { Run, RunOutcome } from './postmortem/run/run.js';
export type { RunReplayResult } from './postmortem/run/replay-run.js';
export type { ServerEvent } from './postmortem/run/server-history.js';
export type { GridMember, Waybill } from './api/waybill.js';

export { addServer, drainServer, removeServer } from './config/edit-servers.js';
export { resolveHome } from './config/home-paths.js';
export { initGrid, type InitGridOptions, type InitGridResult } from './config/init-grid.js';
export { initHome, type InitOptions, type InitResult } from './config/init-home.js';
export { initTrial, type TrialResult } from './config/init-trial.js';
export type { AddServerResult } from './config/new-servers.js';
export { parseDuration, parsePeriod, parseRate, parseSize } from './config/quantities.js';
export { replaceServer, type ReplaceServerResult } from './config/replace-server.js';
export type { ServerEntry } from './config/server-entry.js';
export { listServers, type ServerListing } from './config/server-listing.js';
export type { ServerKind, ServerOptions } from './config/server-options.js';
export type { Shares } from './config/shares.js';

export { WaybillError, type ErrorCode } from './errors.js';
export type {
  CorruptCopy,
  FileHealth,
  FileOutcome,
  HeadHealth,
  HeadOutcome,
  KnownFile,
  LeaseStatus,
  RemovalVerdict,
  RenewalResult,
  RepairResult,
  ServerFailure,
  TrimResult,
} from './health/results.js';
export type { TrimmedCopy, TrimRecord } from './journal/trim-records.js';
export type { TrimInput, TrimServer } from './placement/plan-trim.js';
export type { Lease, Note, ServerRecord } from './journal/journal.js';
export type { Clock } from './base/clock.js';
export type { Json, JsonObject } from './base/json.js';
export { UNFINISHED_STATES } from './machine/events.js';
export type {
  Answered,
  Asked,
  BatchState,
  Cancelled,
  Encoded,
  EventBody,
  Faulted,
  Pacing,
  Paused,
  Planned,
  Prepared,
  Problem,
  RankedServer,
  Requested,
  Resumed,
  SentRequest,
  Terms,
  UploadEvent,
  UploadState,
  Waited,
} from './machine/events.js';
export type {
  Failure,
  Operation,
  Reply,
  ServerRequest,
  Success,
  VerifyDepth,
} from './machine/requests.js';
export type { ServerLine, UploadProblem, UploadSummary } from './machine/summary.js';
export type {
  Progress,
  ServerResponse,
  StateChange,
  Upload,
  UploadEvents,
} from './orchestrator/queue/upload-handle.js';
export {
  UploadError,
  type UploadOutcome,
  type UploadResult,
  type UploadStatus,
} from './orchestrator/upload-status.js';

export type {
  Decision,
  Holder,
  Placement,
  PlacementInput,
  PlacementPolicy,
  PlacementRules,
  PlacementServer,
  Plan,
  PolicyName,
  Reservation,
  ServerRole,
  Shortfall,
  Verdict,
} from './placement/layout.js';

export type { LogEntry } from './postmortem/log/log-entry.js';
export type { LogOptions } from './postmortem/log/log-filter.js';
export type { Explanation } from './postmortem/explain/explanation.js';
export type { ReplayOptions } from './postmortem/replay/replay-options.js';
export type { ReplayState as Standing } from './postmortem/replay/replay-state.js';
export type { Divergence, ReplayResult } from './postmortem/replay/replayer.js';
export type { ChangedDecision, WhatIf } from './postmortem/replay/what-if.js';

export type { GridServer } from './storage/grid-server.js';
export { StorageError, type StorageFault } from './storage/storage-error.js';
export type {
  Aborted,
  Allocation,
  Answer,
  Appended,
  ByteRange,
  Call,
  Deleted,
  DeletedPartials,
  Description,
  Discarded,
  Grant,
  ListedShare,
  Listing,
  PageStart,
  PartialShare,
  Probe,
  RecordBytes,
  RecordListing,
  RecordName,
  RecordStore,
  Renewal,
  ServerSecrets,
  ServerTraits,
  ShareBytes,
  ShareName,
  SharePage,
  StorageServer,
  Write,
} from './storage/storage-server.js';
export type { ByteSource } from './transfer/byte-source.js';
export type { SharePart } from './transfer/download/corrupt-share-error.js';
