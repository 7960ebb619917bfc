import type { EventEmitter } from 'eventemitter3';
import type { Readable } from 'node:stream';
import type { Clock } from '../base/clock.js';
import type { ReleaseResult } from '../orchestrator/release-reservations.js';
import type { Terms, UploadState } from '../machine/events.js';
import { SafeEmitter } from '../orchestrator/safe-emitter.js';
import type { Upload, UploadEvents } from '../orchestrator/upload-handle.js';
import { statusOf, type UploadOutcome, type UploadStatus } from '../orchestrator/upload-status.js';
import type { ServerRole } from '../placement/layout.js';
import { FUNCTION, TEXT, validate } from '../base/validate.js';
import { openHealth, type Health } from './health.js';
import { openHistory, type History } from './history.js';
import { listUploads, type ListOptions } from './listing.js';
import { openNotes, type Notes } from './notes.js';
import { checkRequest, LIMIT } from './options.js';
import { openPacker } from './open-packer.js';
import type { Packer, PackerOptions } from '../pack/packer.js';
import { previewPlan, type PlanPreview } from './planning.js';
import type { PutRequest, SourceOpener } from '../orchestrator/put-request.js';
import { getStream, getToFile, type GetOptions } from './get.js';
import { Runtime, RUNTIME, type ResolvedOptions } from './runtime.js';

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

export class WaybillImpl extends SafeEmitter<UploadEvents> implements Waybill {
  readonly warnings: readonly string[];
  readonly servers: readonly GridMember[];
  readonly terms: Terms;
  readonly ownPaths: readonly string[];
  readonly clock: Clock;
  readonly health: Health;
  readonly history: History;
  readonly [RUNTIME]: Runtime;

  constructor(options: ResolvedOptions) {
    super();
    this[RUNTIME] = new Runtime(options, this);
    this.health = openHealth(this[RUNTIME]);
    this.history = openHistory(this[RUNTIME]);
    this.warnings = options.warnings;
    this.ownPaths = options.ownPaths;
    this.clock = options.clock;
    this.terms = structuredClone(options.terms);
    this.servers = options.servers.map(({ storage: { traits }, ...member }) => ({
      ...member,
      kind: traits.kind,
      identity: traits.identity,
    }));
  }

  async put(request: PutRequest): Promise<Upload> {
    checkRequest(request);
    this[RUNTIME].services.grid.requireServers();
    return (await this[RUNTIME].uploader()).put(request);
  }

  packer(options: PackerOptions = {}): Packer {
    return openPacker(this[RUNTIME], (request) => this.put(request), options);
  }

  resume(): Promise<Upload[]>;
  resume(id: string): Promise<Upload>;
  async resume(id?: string): Promise<Upload | Upload[]> {
    const uploader = await this[RUNTIME].uploader();
    return id === undefined ? uploader.resumeAll() : uploader.resume(id);
  }

  async pause(id: string): Promise<UploadOutcome> {
    return (await this[RUNTIME].uploader()).stop(id, 'pause');
  }

  async cancel(id: string): Promise<UploadOutcome> {
    return (await this[RUNTIME].uploader()).cancel(id);
  }

  async releaseReservations(): Promise<ReleaseResult> {
    return (await this[RUNTIME].uploader()).releaseReservations();
  }

  plan(path: string, options: { readonly signal?: AbortSignal } = {}): Promise<PlanPreview> {
    const runtime = this[RUNTIME];
    return runtime.run((signal) => previewPlan(runtime, path, signal), options.signal);
  }

  get(cap: string, path: string, options: GetOptions = {}): Promise<{ bytes: number }> {
    return getToFile(this[RUNTIME], cap, path, options);
  }

  getStream(cap: string, options: GetOptions = {}): Readable {
    return getStream(this[RUNTIME], cap, options);
  }

  async status(id: string): Promise<UploadStatus> {
    validate('The id of an upload', id, TEXT);
    return statusOf(await (await this[RUNTIME].journal()).find(id));
  }

  uploads(options: ListOptions = {}): AsyncIterable<UploadStatus> {
    return listUploads(this[RUNTIME], options);
  }

  async counts(): Promise<Partial<Record<UploadState, number>>> {
    return (await this[RUNTIME].journal()).countByState();
  }

  notes(name: string): Notes {
    return openNotes(this[RUNTIME], name);
  }

  registerSource(name: string, open: SourceOpener): void {
    validate('The name of a source', name, TEXT);
    validate('The opener of a source', open, FUNCTION);
    this[RUNTIME].openers.set(name, open);
  }

  setLimit(bytesPerSecond: number | null): void {
    validate('The limit', bytesPerSecond, LIMIT);
    this[RUNTIME].services.limiter.setLimit(bytesPerSecond);
  }

  close(): Promise<void> {
    return this[RUNTIME].close();
  }
}
