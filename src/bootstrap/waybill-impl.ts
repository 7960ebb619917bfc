import type { Readable } from 'node:stream';
import type { Health } from '../api/health.js';
import { openHistory, type History } from '../api/history.js';
import { listUploads, type ListOptions } from '../api/listing.js';
import { openNotes, type Notes } from '../api/notes.js';
import { openPacker } from '../api/open-packer.js';
import { openRuns } from '../api/open-runs.js';
import { checkRequest, LIMIT } from '../api/options.js';
import { previewPlan, type PlanPreview } from '../api/planning.js';
import type { Runs } from '../api/runs.js';
import type { GridMember, Waybill } from '../api/waybill.js';
import type { Clock } from '../base/clock.js';
import { FUNCTION, TEXT, validate } from '../base/validate.js';
import type { Terms, UploadState } from '../machine/events.js';
import { openHealth } from '../maintenance/open-health.js';
import type { PutRequest, SourceOpener } from '../orchestrator/put-request.js';
import { SafeEmitter } from '../orchestrator/queue/safe-emitter.js';
import type { Upload, UploadEvents } from '../orchestrator/queue/upload-handle.js';
import type { ReleaseResult } from '../orchestrator/requests/release-reservations.js';
import { statusOf, type UploadOutcome, type UploadStatus } from '../orchestrator/upload-status.js';
import type { Packer, PackerOptions } from '../pack/packer.js';
import { getStream, getToFile } from '../runtime/get.js';
import type { GetOptions } from '../runtime/read-content.js';
import { Runtime, RUNTIME, type ResolvedOptions } from '../runtime/runtime.js';

export class WaybillImpl extends SafeEmitter<UploadEvents> implements Waybill {
  readonly warnings: readonly string[];
  readonly servers: readonly GridMember[];
  readonly terms: Terms;
  readonly ownPaths: readonly string[];
  readonly clock: Clock;
  readonly health: Health;
  readonly history: History;
  readonly runs: Runs;
  readonly [RUNTIME]: Runtime;

  constructor(options: ResolvedOptions) {
    super();
    this[RUNTIME] = new Runtime(options, this);
    this.health = openHealth(this);
    this.history = openHistory(this[RUNTIME]);
    this.runs = openRuns(this[RUNTIME]);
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
    const runtime = this[RUNTIME];
    try {
      runtime.services.grid.requireServers();
      const uploader = await runtime.uploader();
      return await uploader.put(request);
    } catch (error) {
      runtime.runs.noteError(error);
      throw error;
    }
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
    const journal = await this[RUNTIME].journal();
    return statusOf(await journal.find(id));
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
