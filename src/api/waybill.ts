import type { EventEmitter } from 'eventemitter3';
import type { Readable } from 'node:stream';
import type { Clock } from '../base/clock.js';
import type { Terms, UploadState } from '../machine/events.js';
import type { PutRequest, SourceOpener } from '../orchestrator/put-request.js';
import type { Upload, UploadEvents } from '../orchestrator/queue/upload-handle.js';
import type { ReleaseResult } from '../orchestrator/requests/release-reservations.js';
import type { UploadOutcome, UploadStatus } from '../orchestrator/upload-status.js';
import type { Packer, PackerOptions } from '../pack/packer.js';
import type { ServerRole } from '../placement/layout.js';
import type { GetOptions } from '../runtime/read-content.js';
import type { Health } from './health.js';
import type { History } from './history.js';
import type { ListOptions } from './listing.js';
import type { Notes } from './notes.js';
import type { PlanPreview } from './planning.js';
import type { Runs } from './runs.js';

/** A member of the grid. */
export interface GridMember extends ServerRole {
  readonly id: string;
  readonly kind: string;
  /** Stable for the life of the store, whatever its id. No secret. */
  readonly identity: string;
}

/** An open Waybill. It emits the events of all its uploads. */
export interface Waybill extends EventEmitter<UploadEvents> {
  /** What is questionable in the configuration. The library prints nothing. */
  readonly warnings: readonly string[];
  readonly servers: readonly GridMember[];
  /** What new uploads are to achieve. */
  readonly terms: Terms;
  /** Where it keeps things on this machine: home, journal, spool and server folders. */
  readonly ownPaths: readonly string[];
  /** The source of time and chance for whatever is built on this Waybill. */
  readonly clock: Clock;
  /** Check, repair and renew. */
  readonly health: Health;
  /** Audit, replay, export and report. */
  readonly history: History;
  /** Runs: how to group calls into them, and what happened in each. */
  readonly runs: Runs;

  /**
   * Queues an upload, and resolves once the request is durable. The same request again goes on
   * with an unfinished upload.
   *
   * @example
   * ```ts
   * const upload = await waybill.put({ path: 'photo.jpg' });
   * const { cap } = await upload.result;
   * ```
   */
  put(request: PutRequest): Promise<Upload>;
  /** Opens a packer, which stores many small sources together in a few uploads. */
  packer(options?: PackerOptions): Packer;
  /** Goes on with every unfinished upload that no other live process has. */
  resume(): Promise<Upload[]>;
  /** Goes on with one upload. Wherever an id is taken, a unique prefix will do. */
  resume(id: string): Promise<Upload>;
  /** Pauses an upload, whichever process has it, and resolves once it has stopped. */
  pause(id: string): Promise<UploadOutcome>;
  /** Gives an upload up, whichever process has it, and releases what it has reserved. */
  cancel(id: string): Promise<UploadOutcome>;
  /**
   * Releases what finished uploads left reserved on servers that were away at the time. `put`,
   * `resume`, `cancel` and `health.repairAll` do this too.
   */
  releaseReservations(): Promise<ReleaseResult>;
  /** Shows where a file's shares would go. It changes nothing. */
  plan(path: string, options?: { readonly signal?: AbortSignal }): Promise<PlanPreview>;

  /** Restores a file, verified. It gets its name only when whole. No journal is needed. */
  get(cap: string, path: string, options?: GetOptions): Promise<{ bytes: number }>;
  /** A file's content as a stream. Each byte is verified before it is given. */
  getStream(cap: string, options?: GetOptions): Readable;

  status(id: string): Promise<UploadStatus>;
  /** The uploads in the journal, read a page at a time. */
  uploads(options?: ListOptions): AsyncIterable<UploadStatus>;
  /** How many uploads are in each state. */
  counts(): Promise<Partial<Record<UploadState, number>>>;
  /** A set of values of your own, kept in the journal under a name. */
  notes(name: string): Notes;

  /** Names a source of your own. Do this before `resume`, in every process. */
  registerSource(name: string, open: SourceOpener): void;
  /** Sets the share bytes a second over all uploads, running ones too. Null lifts the limit. */
  setLimit(bytesPerSecond: number | null): void;
  /** Pauses what is running, and frees every thread, socket and timer. */
  close(): Promise<void>;
}
