import { createHmac, randomBytes } from 'node:crypto';
import { hasCode } from '../errors.js';
import { toBase32 } from '../format/base32.js';
import { Semaphore } from '../base/semaphore.js';
import { mergeObjects } from '../base/merge-objects.js';
import type { Creation, Journal, NewUpload, Signal } from '../journal/journal.js';
import type { Json } from '../base/json.js';
import { FINAL_STATES, type Requested, type Terms } from '../machine/events.js';
import { INITIAL_SNAPSHOT } from '../machine/fold.js';
import { summarize } from '../machine/summarize.js';
import { Admission } from '../orchestrator/admission.js';
import type { EventSink } from '../orchestrator/event-publisher.js';
import { Crowd } from '../orchestrator/crowd.js';
import type { Services } from '../orchestrator/services.js';
import type { UploadHandle } from '../orchestrator/upload-handle.js';
import { UploadQueue } from '../orchestrator/upload-queue.js';
import { UploadRunner } from '../orchestrator/upload-runner.js';
import type { UploadOutcome } from '../orchestrator/upload-status.js';
import { AbortWatch } from './abort-watch.js';
import { checkArgument, TEXT } from './field-rules.js';
import { SourceStager, type StagedSource } from './source-stager.js';
import { isSpooled, jobFactory, type Sources } from './job-factory.js';
import type { PutRequest } from './put-request.js';

/** File times are coarser than the clock. */
const FILE_TIME_SLACK_MS = 50;
const BLANK_SUMMARY = summarize(INITIAL_SNAPSHOT.context);

export interface UploaderDeps {
  readonly services: Services;
  readonly journal: Journal;
  readonly sources: Sources;
  readonly audience: EventSink;
  readonly terms: Terms;
  readonly concurrency: number;
  readonly extraPlaces: number;
  readonly maxQueued: number;
}

/** Turns requests into durable uploads, and hands them to the queue. */
export class Uploader {
  readonly #parts: UploaderDeps;
  readonly #queue: UploadQueue;
  readonly #room: Semaphore;
  readonly #reception: SourceStager;
  readonly #aborts = new AbortWatch();
  #firstSweep: Promise<void> | undefined;

  constructor(parts: UploaderDeps) {
    const { services, journal, sources, audience, concurrency, extraPlaces } = parts;
    const crowd = new Crowd(services.clock, services.pacing.timeoutMs, extraPlaces);
    const admission = new Admission(concurrency, crowd);
    this.#parts = parts;
    this.#room = new Semaphore(parts.maxQueued);
    this.#reception = new SourceStager(sources);
    this.#queue = new UploadQueue({
      clock: services.clock,
      journal,
      runner: new UploadRunner(
        services,
        journal,
        jobFactory(services, sources, journal),
        admission,
      ),
      admission,
      audience,
      tidy: async ({ id, state }, secrets) => {
        if (isSpooled(secrets) && FINAL_STATES.includes(state)) await sources.spool.remove(id);
      },
    });
  }

  async put(request: PutRequest): Promise<UploadHandle> {
    const { signal, onAbort = 'pause' } = request;
    const { release: leave } = this.#room;
    await this.#room
      .acquire(signal && this.#reception.signalFor(signal))
      .catch(() => Promise.reject(this.#reception.stopped()));
    try {
      await (this.#firstSweep ??= this.#sweepSpool());
      const { id, created } = await this.#record(request).catch((error: unknown) =>
        this.#findRepeated(request, error),
      );
      const handle = await this.#takeOn(id, created);
      handle.whenEnded(leave);
      if (signal) this.#aborts.watch(signal, handle, onAbort);
      return handle;
    } catch (error) {
      leave();
      throw error;
    }
  }

  /** The same repair again goes on with the unfinished one. */
  async repair(
    requested: Requested,
    verifyCap: string,
    signal?: AbortSignal,
  ): Promise<{ handle: UploadHandle; created: boolean }> {
    const secrets = { verifyCap, cap: verifyCap };
    const resumeKey = this.#resumeKey(verifyCap, requested.terms, null);
    const { id, created } = await this.#create(newId(), requested, { secrets, resumeKey });
    const handle = this.#queue.add(id);
    if (signal) this.#aborts.watch(signal, handle, 'pause');
    return { handle, created };
  }

  async resumeAll(): Promise<UploadHandle[]> {
    const { journal, services } = this.#parts;
    await this.#sweepSpool();
    const ids = await journal.claimUnfinished();
    if (ids.length > 0) services.secrets();
    return ids.map((id) => this.#queue.add(id));
  }

  async resume(idOrPrefix: string): Promise<UploadHandle> {
    const id = await this.#findToRun(idOrPrefix);
    await this.#parts.journal.claim(id);
    return this.#takeOn(id, false);
  }

  async stop(idOrPrefix: string, signal: Signal): Promise<UploadOutcome> {
    return this.#queue.stop(await this.#findToRun(idOrPrefix), signal);
  }

  async close(): Promise<void> {
    await Promise.all([this.#queue.close(), this.#reception.close()]);
  }

  async #sweepSpool(): Promise<void> {
    const { journal, sources, services } = this.#parts;
    await sources.spool.sweep(services.clock.now(), (id) =>
      journal.find(id).then(
        ({ state }) => (FINAL_STATES.includes(state) ? 'finished' : 'unfinished'),
        (error: unknown) => (hasCode(error, 'UPLOAD_NOT_FOUND') ? 'unknown' : 'unfinished'),
      ),
    );
  }

  /** A key finds its upload even if the source is gone, as it may well be once it is stored. */
  async #findRepeated({ idempotencyKey: key }: PutRequest, error: unknown): Promise<Creation> {
    const isGone = hasCode(error, 'SOURCE_NOT_FOUND') || hasCode(error, 'SOURCE_UNREADABLE');
    const id = isGone && key !== undefined ? await this.#parts.journal.findByKey(key) : undefined;
    if (id === undefined) throw error;
    return { id, created: false };
  }

  /** A lost secret is reported here, before the upload could take it for a server's fault. */
  async #findToRun(idOrPrefix: string): Promise<string> {
    checkArgument('The id of an upload', idOrPrefix, TEXT);
    const { id } = await this.#parts.journal.find(idOrPrefix);
    this.#parts.services.secrets();
    return id;
  }

  async #record(request: PutRequest): Promise<Creation> {
    const { services, sources, terms } = this.#parts;
    const { idempotencyKey, metadata = null } = request;
    const id = newId();
    const { secret } = services.secrets();
    const intake = await this.#reception.takeIn(request, id, secret);
    const label = request.label ?? intake.label;
    const requested: Requested = { type: 'requested', goal: 'upload', label, terms, corrupt: [] };
    const upload = { secrets: intake.secrets, metadata };
    const resumeKey = this.#resumeKey(intake.identity, terms, metadata);
    const key = idempotencyKey === undefined ? { resumeKey } : { idempotencyKey };

    let creation: Creation | undefined;
    try {
      this.#reception.requireWanted(request);
      creation = await this.#create(id, requested, mergeObjects(upload, key));
      if (idempotencyKey === undefined && this.#mayHaveMissed(creation.id, intake)) {
        creation = await this.#create(id, requested, upload);
      }
      return creation;
    } finally {
      if (!creation?.created && isSpooled(intake.secrets)) await sources.spool.remove(id);
    }
  }

  /** A running upload may have read its source before a change, and would give the old cap. */
  #mayHaveMissed(id: string, { changedAt }: StagedSource): boolean {
    return changedAt + FILE_TIME_SLACK_MS > (this.#queue.startedAt(id) ?? Infinity);
  }

  /** A finished upload does not wait its turn just to give its result. */
  async #takeOn(id: string, isNew: boolean): Promise<UploadHandle> {
    const state = isNew ? 'prepare' : (await this.#parts.journal.find(id)).state;
    return FINAL_STATES.includes(state) ? this.#queue.addUrgent(id, null) : this.#queue.add(id);
  }

  #create(
    id: string,
    requested: Requested,
    rest: Omit<NewUpload, 'id' | 'first' | 'summary'>,
  ): Promise<Creation> {
    const { services, journal } = this.#parts;
    const event = mergeObjects(requested, { time: services.clock.now() });
    const first = { seq: 1, state: INITIAL_SNAPSHOT.state, event };
    return journal.create({ id, first, summary: BLANK_SUMMARY, ...rest });
  }

  /** The same for a request that would have the same result. Pacing may differ. */
  #resumeKey(source: Json, terms: Terms, metadata: Json): string {
    const { needed, happy, total, segmentSize, rules, policy } = terms;
    const demands = [needed, happy, total, segmentSize, Object.entries(rules).sort(), policy];
    return createHmac('sha256', this.#parts.services.secrets().secret)
      .update(JSON.stringify([source, demands, metadata]))
      .digest('base64url');
  }
}

function newId(): string {
  return toBase32(randomBytes(10));
}
