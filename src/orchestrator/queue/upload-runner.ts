import { sleep } from '../../base/clock.js';
import { ignoreError } from '../../base/ignore-error.js';
import { DamageRecords } from '../../journal/damage-records.js';
import type { Claim, Journal, Signal } from '../../journal/journal.js';
import type { UploadContext } from '../../machine/context.js';
import { FINAL_STATES } from '../../machine/events.js';
import type { Checkpoints } from '../../transfer/share-encoder.js';
import type { Job } from '../jobs/job.js';
import { DamageTracker } from '../loop/damage-tracker.js';
import { restore } from '../loop/recorder.js';
import { ServerStatusCache } from '../loop/server-status-cache.js';
import { UploadLoop, type LoopHost } from '../loop/upload-loop.js';
import type { Services } from '../services.js';
import type { Admission, Permit } from './admission.js';
import { BatchTracker } from './batch-tracker.js';
import type { EventPublisher } from './event-publisher.js';

const LOCK_RETRY_MS = 50;

/** Makes the job of a claimed upload. */
export type JobFactory = (claim: Claim, context: UploadContext, checkpoints: Checkpoints) => Job;

/** Lets the queue pause or cancel an upload, even before its loop has started. */
export interface RunControl {
  signal: Signal | null;
  run: UploadLoop | null;
}

/** Runs a claimed upload from where its events end. */
export class UploadRunner {
  readonly batch = new BatchTracker();
  readonly #services: Services;
  readonly #journal: Journal;
  readonly #makeJob: JobFactory;
  readonly #statuses: ServerStatusCache;
  readonly #admission: Admission;

  constructor(services: Services, journal: Journal, makeJob: JobFactory, admission: Admission) {
    this.#services = services;
    this.#journal = journal;
    this.#makeJob = makeJob;
    this.#statuses = new ServerStatusCache(services.clock, journal, services.grid.servers);
    this.#admission = admission;
  }

  /** Resolves when the upload is finished or paused. */
  async run(claim: Claim, control: RunControl, publisher: EventPublisher): Promise<void> {
    const journal = this.#journal;
    const { id, state } = claim.record;
    if (FINAL_STATES.includes(state)) return;
    if (claim.signal === 'cancel') control.signal = 'cancel';
    if (control.signal === 'pause' && state === 'pause') return journal.disown(id);

    await this.#services.audit.duringUpload(id, (storageOf) =>
      this.#runLoop({ ...this.#services, storageOf }, claim, control, publisher),
    );
  }

  async #runLoop(
    services: Services,
    claim: Claim,
    control: RunControl,
    publisher: EventPublisher,
  ): Promise<void> {
    const journal = this.#journal;
    const { id } = claim.record;
    const permits: Permit[] = [];
    const damage = new DamageTracker(new DamageRecords(journal));
    try {
      const position = await restore(journal, claim);
      const job = this.#makeJob(claim, position.upload.context, this.#checkpoints(id));
      const run = new UploadLoop(
        services,
        this.#host(id, publisher, permits, damage),
        job,
        position,
      );
      control.run = run;
      if (control.signal) run.stop(control.signal);
      await damage.finish(await run.run());
    } catch (error) {
      // If this fails too, the upload is free once this owner closes or dies.
      await journal.disown(id).catch(ignoreError);
      throw error;
    } finally {
      control.run = null;
      for (const permit of permits) permit.release();
    }
  }

  #host(id: string, publisher: EventPublisher, permits: Permit[], damage: DamageTracker): LoopHost {
    const journal = this.#journal;
    return {
      statuses: this.#statuses,
      commit: (batch) => journal.append(id, batch),
      admit: async (size, signal) => {
        const permit = await this.#admission.admit(size, signal);
        if (signal.aborted) permit.release();
        else permits.push(permit);
        return permit.scheduler;
      },
      lock: async (storageIndex, signal) => {
        while (!signal.aborted && !(await journal.lockContent(id, storageIndex))) {
          await sleep(this.#services.clock, LOCK_RETRY_MS, signal);
        }
      },
      hasBadCopies: (storageIndex) => damage.hasBadCopies(storageIndex),
      batchState: () => this.batch.stateFor(id),
      committed: (events, upload) => {
        this.batch.observe(id, events);
        damage.observe(upload.context);
        publisher.committed(events, upload);
      },
      onRead: (bytes, size) => publisher.progress('read', bytes, size),
    };
  }

  /** Checkpoints only save work, so a failure to read or write one is ignored. */
  #checkpoints(id: string): Checkpoints {
    return {
      load: () => this.#journal.loadCheckpoints(id).catch(() => []),
      save: (record) => void this.#journal.saveCheckpoint(id, record).catch(ignoreError),
    };
  }
}
