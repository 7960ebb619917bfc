import { sleep } from '../../base/clock.js';
import { RunningTime } from '../../base/running-time.js';
import { invariant, messageOf, resourceLimitError, WaybillError } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import type { EventBatch, Signal, UploadSecrets } from '../../journal/journal.js';
import {
  FINAL_STATES,
  type BatchState,
  type EventBody,
  type RecordedEvent,
} from '../../machine/events.js';
import type { MachineSnapshot } from '../../machine/fold.js';
import { pendingWork, type PendingWork } from '../../machine/pending-work.js';
import type { Job, JobHost } from '../jobs/job.js';
import type { SmallUploadScheduler } from '../queue/small-upload-scheduler.js';
import { RequestDispatcher } from '../requests/request-dispatcher.js';
import type { Services } from '../services.js';
import { plannedEvent, preparedEvent } from './local-tasks.js';
import { Recorder, type Position } from './recorder.js';
import type { ServerStatusCache } from './server-status-cache.js';

/** The state machine needs outside input after a few steps. More than this means that it loops. */
const MAX_STEPS_PER_TURN = 100;
/** Answers that nothing depends on yet wait so long for the rest of their round's commit. */
const GATHER_MS = 50;
const SMALL_UPLOAD_GATHER_MS = 250;

/** What a loop needs of the journal, of the other uploads, and of its listeners. */
export interface LoopHost {
  readonly statuses?: ServerStatusCache;
  commit(batch: EventBatch): Promise<void>;
  /** Waits until the upload may run. For a small file, it resolves to the scheduler. */
  admit(size: number, signal: AbortSignal): Promise<SmallUploadScheduler | undefined>;
  lock(storageIndex: string, signal: AbortSignal): Promise<void>;
  hasBadCopies(storageIndex: string): Promise<boolean>;
  batchState(): BatchState | undefined;
  committed(events: readonly RecordedEvent[], upload: MachineSnapshot): void;
  onRead(bytes: number, size: number): void;
}

/**
 * Runs one upload until it ends or pauses. Each turn asks the state machine for pending work, commits
 * that together with the answers since the last turn, then acts, then notifies.
 */
export class UploadLoop {
  readonly #services: Services;
  readonly #host: LoopHost;
  readonly #job: Job;
  readonly #recorder: Recorder;
  readonly #dispatcher: RequestDispatcher;
  readonly #stopped = new AbortController();
  /** What to do once the events recorded so far are durable. */
  #afterCommit: (() => void)[] = [];
  readonly #begun = new Set<PendingWork['task']>();
  #wake: (() => void) | undefined;
  #woken = false;
  readonly #time: RunningTime;
  #skippedMs: number;
  #scheduler: SmallUploadScheduler | undefined;
  /** Of the last answer. */
  #latencyMs = 0;

  constructor(services: Services, host: LoopHost, job: Job, position: Position) {
    this.#services = services;
    this.#host = host;
    this.#job = job;
    this.#time = RunningTime.of(services.clock);
    this.#skippedMs = this.#time.skippedMs;
    this.#recorder = new Recorder(services.clock, position);
    this.#dispatcher = new RequestDispatcher(services, job, {
      answered: (answer, deliver) => {
        host.statuses?.observe(answer);
        this.#latencyMs = answer.latencyMs;
        this.#scheduler?.observe(answer);
        if (deliver) this.#afterCommit.push(deliver);
        this.#recordSuspension();
        this.#record(answer);
      },
      localFault: (error) => this.#fault(error),
    });
    // An upload that only has its request has nothing to take up.
    if (position.seq > 1) {
      this.#record({ type: 'resumed', pacing: services.pacing, resetsPatience: true });
    }
  }

  /** Resolves to the paused or finished upload. It rejects if the journal refuses a commit. */
  async run(): Promise<MachineSnapshot> {
    const unwatch = this.#time.watch();
    try {
      for (;;) {
        const wakeAt = this.#settle();
        const gatherMs = this.#gatherMs();
        this.#woken = false;
        if (gatherMs > 0) {
          await this.#idle(Math.min(wakeAt ?? Infinity, this.#services.clock.now() + gatherMs));
          continue;
        }
        const batch = this.#recorder.takeBatch();
        const actions = this.#afterCommit;
        const upload = this.#upload;
        this.#afterCommit = [];
        if (batch) await this.#host.commit(batch);
        for (const action of actions) action();
        if (batch) this.#host.committed(batch.events, upload);
        if (hasStopped(upload)) return upload;
        await this.#idle(wakeAt);
      }
    } finally {
      unwatch();
      this.#stopped.abort();
      this.#dispatcher.close();
      await this.#job.close();
    }
  }

  /** It has no effect once the upload has paused or finished. */
  stop(signal: Signal): void {
    this.#record({ type: signal === 'pause' ? 'paused' : 'cancelled' });
  }

  get #upload(): MachineSnapshot {
    return this.#recorder.upload;
  }

  #gatherMs(): number {
    const since = this.#recorder.onlyAnswersSince;
    if (since === null || this.#afterCommit.length > 0 || hasStopped(this.#upload)) return 0;
    const waitedMs = this.#services.clock.now() - since;
    return waitedMs < 0
      ? 0
      : (this.#scheduler?.isSynchronising ? SMALL_UPLOAD_GATHER_MS : GATHER_MS) - waitedMs;
  }

  #record(event: EventBody, secrets?: UploadSecrets): void {
    const { state } = this.#upload;
    const isOver =
      state === 'pause' ? !ACCEPTED_WHILE_PAUSED.includes(event.type) : hasStopped(this.#upload);
    if (isOver || this.#stopped.signal.aborted) return;
    this.#recorder.record(event, secrets);
    this.#notify();
  }

  /** Tells the state machine of any time for which the process has not been running. */
  #recordSuspension(): void {
    const { skippedMs } = this.#time;
    const suspendedMs = skippedMs - this.#skippedMs;
    this.#skippedMs = skippedMs;
    if (suspendedMs > 0 && this.#upload.state !== 'prepare') {
      this.#record({ type: 'waited', suspendedMs });
    }
  }

  #fault(thrown: unknown): void {
    const error = resourceLimitError(thrown) ?? thrown;
    const code = error instanceof WaybillError ? error.code : 'SOURCE_UNREADABLE';
    this.#record({ type: 'faulted', problem: { code, message: messageOf(error) } });
  }

  /** Records all pending work that needs no waiting. Returns the time at which to wake, if any. */
  #settle(): number | null {
    this.#recordSuspension();
    for (let steps = 0; steps < MAX_STEPS_PER_TURN; steps++) {
      const { state, context } = this.#upload;
      // Nothing can be recorded after the batch that pauses, so its requests end in it.
      if (state === 'pause') this.#dispatcher.abandon();
      const work = pendingWork(this.#upload);
      const unwanted = [...work.abandon, ...this.#dispatcher.reads.unwanted];
      if (unwanted.length > 0) this.#dispatcher.abandon(unwanted);
      else if (work.task === 'plan') this.#plan();
      else if (work.wakeAt !== null && work.wakeAt <= this.#services.clock.now()) {
        this.#record({ type: 'waited' });
      } else {
        const requests = this.#dispatcher.open(context, work);
        if (requests.length === 0) return this.#begin(work);
        this.#record({ type: 'asked', requests });
        this.#afterCommit.push(() => this.#dispatcher.send(context, requests));
      }
    }
    throw new WaybillError('INTERNAL', 'A bug in Waybill: the state machine loops.');
  }

  #plan(): void {
    const { context } = this.#upload;
    const batch = context.goal === 'upload' ? this.#host.batchState() : undefined;
    try {
      this.#record(plannedEvent(this.#services, context, batch));
    } catch (error) {
      this.#fault(error);
    }
  }

  #begin(work: PendingWork): number | null {
    const { task, wakeAt } = work;
    this.#dispatcher.keepStreams(work);
    if (task !== null && !this.#begun.has(task)) {
      this.#begun.add(task);
      this.#afterCommit.push(() => {
        if (hasStopped(this.#upload) || this.#upload.state === 'release') return;
        (task === 'prepare' ? this.#prepare() : this.#encode()).catch((error: unknown) =>
          this.#fault(error),
        );
      });
    }
    const isWaiting = wakeAt !== null || !this.#dispatcher.isIdle || task !== null;
    invariant(isWaiting || hasStopped(this.#upload), 'a live upload to be waiting for something');
    return wakeAt;
  }

  async #prepare(): Promise<void> {
    const { statuses } = this.#host;
    const [preparation] = await Promise.all([this.#job.prepare(this.#jobHost()), statuses?.load()]);
    const storageIndex = preparation.storageIndex && toBase32(preparation.storageIndex);
    const isUpload = this.#upload.context.goal === 'upload';
    if (storageIndex) await this.#host.lock(storageIndex, this.#stopped.signal);
    // A repair has just verified the bad copies on record, and asks every server afresh.
    const hasBadCopies = isUpload && storageIndex && (await this.#host.hasBadCopies(storageIndex));
    if (this.#upload.state !== 'prepare') return;
    const verify = hasBadCopies ? 'content' : 'length';
    const event = preparedEvent(
      this.#services,
      preparation,
      isUpload ? statuses : undefined,
      verify,
    );
    this.#record(event, preparation.secrets);
  }

  async #encode(): Promise<void> {
    this.#record({ type: 'encoded' }, await this.#job.finishEncoding());
  }

  #jobHost(): JobHost {
    const { signal } = this.#stopped;
    return {
      signal,
      admit: async (size) => {
        this.#scheduler = await this.#host.admit(size, signal);
      },
      onRead: (bytes, size) => this.#host.onRead(bytes, size),
      holdings: (server) => this.#upload.context.servers.find((s) => s.id === server)?.holds ?? [],
      read: (request, call) => {
        this.#notify();
        return this.#dispatcher.reads.add(request, call);
      },
    };
  }

  #notify(): void {
    this.#woken = true;
    this.#wake?.();
  }

  /** Waits for an event or for `wakeAt`, then lets whatever else is ready join the same turn. */
  async #idle(wakeAt: number | null): Promise<void> {
    const { clock } = this.#services;
    if (!this.#woken) {
      let cancelTimer: (() => void) | undefined;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        if (wakeAt !== null) cancelTimer = clock.after(wakeAt - clock.now(), resolve);
      });
      cancelTimer?.();
    }
    await (this.#scheduler?.nextTick(this.#latencyMs) ?? sleep(clock, 0));
  }
}

const ACCEPTED_WHILE_PAUSED: readonly EventBody['type'][] = ['answered', 'resumed'];

function hasStopped({ state }: MachineSnapshot): boolean {
  return state === 'pause' || FINAL_STATES.includes(state);
}
