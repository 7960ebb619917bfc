import { CancelScope, onAbort } from '../base/cancel-scope.js';
import { ignoreError } from '../base/ignore-error.js';
import { Semaphore } from '../base/semaphore.js';
import { TEXT, validate } from '../base/validate.js';
import { hasCode, WaybillError } from '../errors.js';
import type { Signal } from '../journal/journal.js';
import { FINAL_STATES, type Terms } from '../machine/events.js';
import { isSpooled, jobFactory } from './jobs/job-factory.js';
import type { RepairRequest, RepairRun } from './jobs/repair-job.js';
import type { PutRequest } from './put-request.js';
import { Admission } from './queue/admission.js';
import type { EventSink } from './queue/event-publisher.js';
import { SmallUploadScheduler } from './queue/small-upload-scheduler.js';
import { UploadCreator, type UploadCreatorDeps } from './queue/upload-creator.js';
import type { UploadHandle } from './queue/upload-handle.js';
import { closedError, UploadQueue } from './queue/upload-queue.js';
import { UploadRunner } from './queue/upload-runner.js';
import { releaseReservations, type ReleaseResult } from './requests/release-reservations.js';
import type { UploadOutcome } from './upload-status.js';

/** How often `put` and `resume` try to release what is left on servers that were away. */
const RELEASE_EVERY_MS = 10 * 60_000;

export interface UploaderDeps extends UploadCreatorDeps {
  readonly events: EventSink;
  readonly concurrency: number;
  readonly extraConcurrency: number;
  readonly maxQueued: number;
}

/** Starts, resumes and stops the uploads of a process. */
export class Uploader {
  readonly #deps: UploaderDeps;
  readonly #queue: UploadQueue;
  /** One permit for each unfinished `put`. */
  readonly #queued: Semaphore;
  readonly #creator: UploadCreator;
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
    this.#queue = new UploadQueue({
      clock: services.clock,
      journal,
      runner: new UploadRunner(
        services,
        journal,
        jobFactory(services, sources, journal),
        admission,
      ),
      audit: services.audit,
      admission,
      events,
      cleanUp: async ({ id, state }, secrets) => {
        if (isSpooled(secrets) && FINAL_STATES.includes(state)) await sources.spool.remove(id);
      },
    });
    this.#creator = new UploadCreator(deps, this.#queue);
  }

  /** `terms` take the place of the Waybill's own. */
  async put(request: PutRequest, terms?: Terms): Promise<UploadHandle> {
    const { signal, onAbort: action = 'pause', patient } = request;
    const enqueue = async (stop: AbortSignal): Promise<UploadHandle> => {
      await this.#queued.acquire(stop);
      try {
        this.#firstSweep ??= this.#sweepSpool();
        await this.#firstSweep;
        const { id, created } = await this.#creator.createPut(request, stop, terms);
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
    const { id, created } = await this.#creator.createRepair(request, signal);
    const handle = this.#queue.add(id);
    stopOnAbort(handle, signal, 'pause');
    const { state, bytesSent, error } = await handle.outcome;
    return {
      id,
      bytesSent,
      resumed: !created,
      paused: state === 'pause',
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
    this.releaseReservations().catch(ignoreError);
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

  /** A lost secret is reported here, before the upload could take it for a server's fault. */
  async #findToRun(idOrPrefix: string): Promise<string> {
    validate('The id of an upload', idOrPrefix, TEXT);
    const { id } = await this.#deps.journal.find(idOrPrefix);
    this.#deps.services.secrets();
    return id;
  }

  /** Queues an earlier upload. A finished one does not wait in line just to give its result. */
  async #join(id: string, patient?: boolean): Promise<UploadHandle> {
    const { state } = await this.#deps.journal.find(id);
    return FINAL_STATES.includes(state)
      ? this.#queue.addUrgent(id, null)
      : this.#queue.add(id, { patient });
  }
}

function stopOnAbort(handle: UploadHandle, signal: AbortSignal, action: Signal): void {
  handle.whenEnded(onAbort(signal, () => void handle[action]()));
}
