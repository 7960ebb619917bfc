import { createHmac, randomBytes } from 'node:crypto';
import { CancelScope, onAbort } from '../base/cancel-scope.js';
import type { Json } from '../base/json.js';
import { mergeObjects } from '../base/merge-objects.js';
import { Semaphore } from '../base/semaphore.js';
import { TEXT, validate } from '../base/validate.js';
import { hasCode, WaybillError } from '../errors.js';
import { toBase32 } from '../format/base32.js';
import { formatCap } from '../format/cap.js';
import type { CreateResult, Journal, NewUpload, Signal } from '../journal/journal.js';
import { FINAL_STATES, type Requested, type Terms } from '../machine/events.js';
import { INITIAL_SNAPSHOT } from '../machine/fold.js';
import { summarize } from '../machine/summarize.js';
import { withRetries } from '../storage/retry.js';
import { Admission } from './admission.js';
import { SmallUploadScheduler } from './small-upload-scheduler.js';
import type { EventSink } from './event-publisher.js';
import { isSpooled, jobFactory, type Sources } from './job-factory.js';
import type { PutRequest } from './put-request.js';
import { restore } from './recorder.js';
import { releaseReservations, type ReleaseResult } from './release-reservations.js';
import type { RepairRequest, RepairRun } from './repair-job.js';
import type { Services } from './services.js';
import { SourceStager, type StagedSource } from './source-stager.js';
import type { UploadHandle } from './upload-handle.js';
import { closedError, UploadQueue } from './upload-queue.js';
import { UploadRunner } from './upload-runner.js';
import type { UploadOutcome } from './upload-status.js';

/** How often `put` and `resume` try to release what is left on servers that were away. */
const RELEASE_EVERY_MS = 10 * 60_000;
/** File times are coarser than the clock. */
const FILE_TIME_SLACK_MS = 50;
const BLANK_SUMMARY = summarize(INITIAL_SNAPSHOT.context);

export interface UploaderDeps {
  readonly services: Services;
  readonly journal: Journal;
  readonly sources: Sources;
  readonly events: EventSink;
  readonly terms: Terms;
  readonly concurrency: number;
  readonly extraConcurrency: number;
  readonly maxQueued: number;
}

/** Turns requests into durable uploads, and hands them to the queue. */
export class Uploader {
  readonly #deps: UploaderDeps;
  readonly #queue: UploadQueue;
  /** One permit for each unfinished `put`. */
  readonly #queued: Semaphore;
  readonly #stager: SourceStager;
  readonly #scope = new CancelScope();
  #firstSweep: Promise<void> | undefined;
  #releasedAt = -Infinity;

  constructor(deps: UploaderDeps) {
    const { services, journal, sources, events, concurrency, extraConcurrency } = deps;
    const scheduler = new SmallUploadScheduler(
      services.clock,
      services.pacing.timeoutMs,
      extraConcurrency,
    );
    const admission = new Admission(concurrency, scheduler);
    this.#deps = deps;
    this.#queued = new Semaphore(deps.maxQueued);
    this.#stager = new SourceStager(sources);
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
      events,
      cleanUp: async ({ id, state }, secrets) => {
        if (isSpooled(secrets) && FINAL_STATES.includes(state)) await sources.spool.remove(id);
      },
    });
  }

  async put(request: PutRequest): Promise<UploadHandle> {
    const { signal, onAbort: action = 'pause', patient } = request;
    const enqueue = async (stop: AbortSignal): Promise<UploadHandle> => {
      await this.#queued.acquire(stop);
      try {
        await (this.#firstSweep ??= this.#sweepSpool());
        const { id, created } = await this.#record(request, stop).catch((error: unknown) =>
          this.#findRepeated(request, error),
        );
        const handle = created ? this.#queue.add(id, { patient }) : await this.#join(id, patient);
        handle.whenEnded(this.#queued.release);
        return handle;
      } catch (error) {
        this.#queued.release();
        throw error;
      }
    };
    try {
      // A scope for each request would be costly in a long queue, so only a signal gets one.
      const handle = await (signal
        ? this.#scope.run(enqueue, signal)
        : this.#scope.track(enqueue(this.#scope.signal)));
      if (signal) stopOnAbort(handle, signal, action);
      this.#releaseInBackground();
      return handle;
    } catch (error) {
      if (!signal?.aborted || error !== signal.reason) throw error;
      throw new WaybillError('ABORTED', 'The request was aborted before it was recorded.');
    }
  }

  /** The same repair again goes on with the unfinished one. The signal pauses it. */
  async repair(request: RepairRequest, signal: AbortSignal): Promise<RepairRun> {
    const { cap, happy, segmentSize, corrupt, unusable } = request;
    const { journal, terms } = this.#deps;
    const storageIndex = toBase32(cap.storageIndex);
    const requested: Requested = {
      type: 'requested',
      goal: 'repair',
      label: (await journal.findFile(storageIndex))?.label ?? storageIndex,
      terms: { ...terms, needed: cap.needed, total: cap.total, happy, segmentSize },
      corrupt,
      ...(unusable.length > 0 && { unusable }),
    };
    signal.throwIfAborted();
    const verifyCap = formatCap(cap);
    const { id, created } = await this.#createOrJoin(newId(), requested, {
      secrets: { verifyCap, cap: verifyCap },
      resumeKey: this.#resumeKey(verifyCap, requested, null),
    });
    const handle = this.#queue.add(id);
    stopOnAbort(handle, signal, 'pause');
    const { state, bytesSent, error } = await handle.outcome;
    return {
      ...{ id, bytesSent, resumed: !created, paused: state === 'pause' },
      error: error && { code: error.code, message: error.message },
    };
  }

  async resumeAll(): Promise<UploadHandle[]> {
    const { journal, services } = this.#deps;
    await this.#sweepSpool();
    const ids = await journal.claimUnfinished();
    if (ids.length > 0) services.secrets();
    this.#releaseInBackground();
    // They were a batch when they were interrupted, and a brief outage must not fail them now.
    const patient = ids.length > 1;
    return ids.map((id) => this.#queue.add(id, { patient }));
  }

  async resume(idOrPrefix: string): Promise<UploadHandle> {
    const id = await this.#findToRun(idOrPrefix);
    await this.#deps.journal.claim(id);
    return this.#join(id);
  }

  async stop(idOrPrefix: string, signal: Signal): Promise<UploadOutcome> {
    return this.#queue.stop(await this.#findToRun(idOrPrefix), signal);
  }

  /** Cancelling a finished upload tries again to release what it left on the servers. */
  async cancel(idOrPrefix: string): Promise<UploadOutcome> {
    const id = await this.#findToRun(idOrPrefix);
    const { finishNumber, summary } = await this.#deps.journal.find(id);
    if (finishNumber !== null && summary.unreleased.length > 0) await this.releaseReservations();
    return this.#queue.stop(id, 'cancel');
  }

  releaseReservations(signal?: AbortSignal): Promise<ReleaseResult> {
    const { services, journal } = this.#deps;
    this.#releasedAt = services.clock.now();
    return this.#scope.run((stop) => releaseReservations(services, journal, stop), signal);
  }

  async close(): Promise<void> {
    this.#scope.cancel(closedError());
    await Promise.all([this.#queue.close(), this.#scope.join()]);
  }

  #releaseInBackground(): void {
    if (Math.abs(this.#deps.services.clock.now() - this.#releasedAt) < RELEASE_EVERY_MS) return;
    // What fails stays on record for the next try.
    this.releaseReservations().catch(() => undefined);
  }

  async #sweepSpool(): Promise<void> {
    const { journal, sources, services } = this.#deps;
    await sources.spool.sweep(services.clock.now(), (id) =>
      journal.find(id).then(
        ({ state }) => (FINAL_STATES.includes(state) ? 'finished' : 'unfinished'),
        (error: unknown) => (hasCode(error, 'UPLOAD_NOT_FOUND') ? 'unknown' : 'unfinished'),
      ),
    );
  }

  /** A key finds its upload even if the source is gone, as it may well be once it is stored. */
  async #findRepeated({ idempotencyKey: key }: PutRequest, error: unknown): Promise<CreateResult> {
    const isGone = hasCode(error, 'SOURCE_NOT_FOUND') || hasCode(error, 'SOURCE_UNREADABLE');
    const id = isGone && key !== undefined ? await this.#deps.journal.findByKey(key) : undefined;
    if (id === undefined) throw error;
    return { id, created: false };
  }

  /** A lost secret is reported here, before the upload could take it for a server's fault. */
  async #findToRun(idOrPrefix: string): Promise<string> {
    validate('The id of an upload', idOrPrefix, TEXT);
    const { id } = await this.#deps.journal.find(idOrPrefix);
    this.#deps.services.secrets();
    return id;
  }

  async #record(request: PutRequest, signal: AbortSignal): Promise<CreateResult> {
    const { services, sources } = this.#deps;
    const { idempotencyKey, metadata = null, verify, segmentSize } = request;
    const terms = segmentSize ? { ...this.#deps.terms, segmentSize } : this.#deps.terms;
    const id = newId();
    const { secret } = services.secrets();
    const limits = { clock: services.clock, timeoutMs: terms.timeoutMs, signal };
    const stage = (): Promise<StagedSource> => this.#stager.stage(request, { id, secret, signal });
    // A path can be looked at again after a resource limit. A stream cannot.
    const staged = await ('path' in request ? withRetries(limits, stage) : stage());
    const label = request.label ?? staged.label;
    const requested: Requested = {
      ...{ type: 'requested', goal: 'upload', label, terms, corrupt: [] },
      ...(verify && { verify }),
    };
    const upload = { secrets: staged.secrets, metadata };

    let creation: CreateResult | undefined;
    try {
      signal.throwIfAborted();
      if (idempotencyKey !== undefined) {
        creation = await this.#create(id, requested, mergeObjects(upload, { idempotencyKey }));
        return creation;
      }
      const resumeKey = this.#resumeKey(staged.identity, requested, metadata);
      creation = await this.#createOrJoin(id, requested, mergeObjects(upload, { resumeKey }));
      if (this.#mayHaveMissedChange(creation.id, staged)) {
        creation = await this.#create(id, requested, upload);
      }
      return creation;
    } finally {
      if (!creation?.created && isSpooled(staged.secrets)) await sources.spool.remove(id);
    }
  }

  /** A running upload may have read its source before a change, and would give the old cap. */
  #mayHaveMissedChange(id: string, { changedAt }: StagedSource): boolean {
    return changedAt + FILE_TIME_SLACK_MS > (this.#queue.startedAt(id) ?? Infinity);
  }

  /** Queues an earlier upload. A finished one does not wait in line just to give its result. */
  async #join(id: string, patient?: boolean): Promise<UploadHandle> {
    const { state } = await this.#deps.journal.find(id);
    return FINAL_STATES.includes(state)
      ? this.#queue.addUrgent(id, null)
      : this.#queue.add(id, { patient });
  }

  /**
   * Finds an unfinished upload by its resume key, or creates one. An upload that was stopped on its
   * way to failing is no use: it first releases its reservations, and then a new one is created.
   */
  async #createOrJoin(
    id: string,
    requested: Requested,
    fields: UploadFields,
  ): Promise<CreateResult> {
    for (;;) {
      const creation = await this.#create(id, requested, fields);
      if (creation.created || !(await this.#isGivingUp(creation.id))) return creation;
      const outcome = await this.#queue.addUrgent(creation.id, null).outcome;
      if (outcome.state === 'pause') return creation;
    }
  }

  async #isGivingUp(id: string): Promise<boolean> {
    const { journal } = this.#deps;
    if ((await journal.find(id)).summary.error === null) return false;
    const { ending } = (await restore(journal, await journal.claim(id))).upload.context;
    return ending === 'fail' || ending === 'cancel';
  }

  #create(id: string, requested: Requested, fields: UploadFields): Promise<CreateResult> {
    const { services, journal } = this.#deps;
    const event = mergeObjects(requested, { time: services.clock.now() });
    const first = { seq: 1, state: INITIAL_SNAPSHOT.state, event };
    return journal.create({ id, first, summary: BLANK_SUMMARY, ...fields });
  }

  /** Equal for requests that would have the same result, whatever their pacing. It is stored. */
  #resumeKey(source: Json, { terms, verify }: Requested, metadata: Json): string {
    const { needed, happy, total, segmentSize, rules, policy } = terms;
    const demands = [needed, happy, total, segmentSize, Object.entries(rules).sort(), policy];
    return createHmac('sha256', this.#deps.services.secrets().secret)
      .update(JSON.stringify([source, demands, metadata, ...(verify ? ['verify'] : [])]))
      .digest('base64url');
  }
}

type UploadFields = Omit<NewUpload, 'id' | 'first' | 'summary'>;

function stopOnAbort(handle: UploadHandle, signal: AbortSignal, action: Signal): void {
  handle.whenEnded(onAbort(signal, () => void handle[action]()));
}

function newId(): string {
  return toBase32(randomBytes(10));
}
