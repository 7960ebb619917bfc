import { sleep } from '../base/clock.js';
import type { Claim, Journal, Signal } from '../journal/journal.js';
import type { UploadContext } from '../machine/context.js';
import { FINAL_STATES } from '../machine/events.js';
import type { Checkpoints } from '../transfer/share-encoder.js';
import type { Admission, Permit } from './admission.js';
import type { EventPublisher } from './event-publisher.js';
import type { Job } from './job.js';
import { restore } from './recorder.js';
import { ServerStatusCache } from './server-status-cache.js';
import type { Services } from './services.js';
import { UploadLoop, type LoopHost } from './upload-loop.js';

const LOCK_RETRY_MS = 50;

/** Makes the job of a claimed upload. */
export type JobFactory = (claim: Claim, context: UploadContext, checkpoints: Checkpoints) => Job;

/** How the queue steers a run that may not have begun yet. */
export interface RunControl {
  signal: Signal | null;
  run: UploadLoop | null;
}

/** Runs a claimed upload from where its events end. */
export class UploadRunner {
  readonly #services: Services;
  readonly #journal: Journal;
  readonly #makeJob: JobFactory;
  readonly #memory: ServerStatusCache;
  readonly #admission: Admission;

  constructor(services: Services, journal: Journal, makeJob: JobFactory, admission: Admission) {
    this.#services = services;
    this.#journal = journal;
    this.#makeJob = makeJob;
    this.#memory = new ServerStatusCache(services.clock, journal, services.grid.servers);
    this.#admission = admission;
  }

  /** Resolves when the upload is finished or paused. */
  async run(claim: Claim, steering: RunControl, announcer: EventPublisher): Promise<void> {
    const journal = this.#journal;
    const { id, state } = claim.record;
    if (FINAL_STATES.includes(state)) return;
    if (claim.signal === 'cancel') steering.signal = 'cancel';
    if (steering.signal === 'pause' && state === 'pause') return journal.disown(id);

    const places: Permit[] = [];
    try {
      const position = await restore(journal, claim);
      const job = this.#makeJob(claim, position.upload.context, this.#checkpoints(id));
      const run = new UploadLoop(this.#services, this.#host(id, announcer, places), job, position);
      steering.run = run;
      if (steering.signal) run.stop(steering.signal);
      await run.run();
    } catch (error) {
      // If this fails too, the upload is free once this owner closes or dies.
      await journal.disown(id).catch(() => undefined);
      throw error;
    } finally {
      steering.run = null;
      for (const place of places) place.leave();
    }
  }

  #host(id: string, announcer: EventPublisher, places: Permit[]): LoopHost {
    const journal = this.#journal;
    return {
      memory: this.#memory,
      commit: (batch) => journal.append(id, batch),
      admit: async (size, signal) => {
        const place = await this.#admission.admit(size, signal);
        if (signal.aborted) place.leave();
        else places.push(place);
        return place.crowd;
      },
      lock: async (storageIndex, signal) => {
        while (!signal.aborted && !(await journal.lockContent(id, storageIndex))) {
          await sleep(this.#services.clock, LOCK_RETRY_MS, signal);
        }
      },
      committed: (events, upload) => announcer.committed(events, upload),
      onRead: (bytes, size) => announcer.progress('read', bytes, size),
    };
  }

  /** Checkpoints only spare work, so one that cannot be read or written is done without. */
  #checkpoints(id: string): Checkpoints {
    return {
      load: () => this.#journal.loadCheckpoints(id).catch(() => []),
      save: (record) => void this.#journal.saveCheckpoint(id, record).catch(() => undefined),
    };
  }
}
