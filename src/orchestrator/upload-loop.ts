import { sleep } from '../base/clock.js';
import { toBase32 } from '../format/base32.js';
import { invariant, messageOf, WaybillError } from '../errors.js';
import type { Batch, Signal, UploadSecrets } from '../journal/journal.js';
import { FINAL_STATES, type EventBody, type RecordedEvent } from '../machine/events.js';
import type { MachineSnapshot } from '../machine/fold.js';
import { pendingWork, type PendingWork } from '../machine/pending-work.js';
import type { Crowd } from './crowd.js';
import type { Job, JobHost } from './job.js';
import { plannedEvent, preparedEvent } from './local-tasks.js';
import { Recorder, type Position } from './recorder.js';
import type { ServerStatusCache } from './server-status-cache.js';
import type { Services } from './services.js';
import { RequestDispatcher } from './request-dispatcher.js';

/** The chart waits for the outside world after a handful of steps. More means that it loops. */
const MAX_STEPS_PER_TURN = 100;
/** Answers that nothing depends on yet wait so long for the rest of their round's commit. */
const GATHER_MS = 50;
const CROWD_GATHER_MS = 250;

/** A run's ties to the journal, to the other runs, and to whoever watches it. */
export interface LoopHost {
  readonly memory?: ServerStatusCache;
  commit(batch: Batch): Promise<void>;
  /** Waits for room. Resolves to the crowd that the upload has joined, if any. */
  admit(size: number, signal: AbortSignal): Promise<Crowd | undefined>;
  lock(storageIndex: string, signal: AbortSignal): Promise<void>;
  committed(events: readonly RecordedEvent[], upload: MachineSnapshot): void;
  onRead(bytes: number, size: number): void;
}

/**
 * Carries one upload on until it ends or pauses. Each turn asks the chart what is owed, commits
 * that together with the answers since the last turn, then acts, then notifies.
 */
export class UploadLoop {
  readonly #services: Services;
  readonly #host: LoopHost;
  readonly #job: Job;
  readonly #recorder: Recorder;
  readonly #switchboard: RequestDispatcher;
  readonly #stopped = new AbortController();
  /** What to do once the events recorded so far are durable. */
  #acts: (() => void)[] = [];
  readonly #begun = new Set<PendingWork['task']>();
  #wake: (() => void) | undefined;
  #woken = false;
  #crowd: Crowd | undefined;
  /** Of the last answer. */
  #latencyMs = 0;

  constructor(services: Services, host: LoopHost, job: Job, position: Position) {
    this.#services = services;
    this.#host = host;
    this.#job = job;
    this.#recorder = new Recorder(services.clock, position);
    this.#switchboard = new RequestDispatcher(services, () => job.encoder(), {
      answered: (answer, deliver) => {
        host.memory?.observe(answer);
        this.#latencyMs = answer.latencyMs;
        this.#crowd?.observe(answer);
        if (deliver) this.#acts.push(deliver);
        this.#record(answer);
      },
      bodyFailed: (error) => this.#fault(error),
    });
    // An upload that only has its request has nothing to take up.
    if (position.seq > 1) this.#record({ type: 'resumed', pacing: services.pacing });
  }

  /** Resolves to the paused or finished upload. It rejects if the journal refuses a commit. */
  async run(): Promise<MachineSnapshot> {
    try {
      for (;;) {
        const wakeAt = this.#settle();
        const gatherMs = this.#gatherMs();
        this.#woken = false;
        if (gatherMs > 0) {
          await this.#idle(Math.min(wakeAt ?? Infinity, this.#services.clock.now() + gatherMs));
          continue;
        }
        const [batch, acts, upload] = [this.#recorder.takeBatch(), this.#acts, this.#upload];
        this.#acts = [];
        if (batch) await this.#host.commit(batch);
        for (const act of acts) act();
        if (batch) this.#host.committed(batch.events, upload);
        if (isAtRest(upload)) return upload;
        await this.#idle(wakeAt);
      }
    } finally {
      this.#stopped.abort();
      this.#switchboard.close();
      await this.#job.close();
    }
  }

  /** It has no effect once the upload is at rest. */
  stop(signal: Signal): void {
    this.#record({ type: signal === 'pause' ? 'paused' : 'cancelled' });
  }

  get #upload(): MachineSnapshot {
    return this.#recorder.upload;
  }

  #gatherMs(): number {
    const since = this.#recorder.onlyAnswersSince;
    if (since === null || this.#acts.length > 0 || isAtRest(this.#upload)) return 0;
    const waitedMs = this.#services.clock.now() - since;
    return waitedMs < 0 ? 0 : (this.#crowd?.isLarge ? CROWD_GATHER_MS : GATHER_MS) - waitedMs;
  }

  #record(fact: EventBody, secrets?: UploadSecrets): void {
    const { state } = this.#upload;
    const isOver = state === 'pause' ? !PASS_A_PAUSE.includes(fact.type) : isAtRest(this.#upload);
    if (isOver || this.#stopped.signal.aborted) return;
    this.#recorder.record(fact, secrets);
    this.#nudge();
  }

  #fault(error: unknown): void {
    const code = error instanceof WaybillError ? error.code : 'SOURCE_UNREADABLE';
    this.#record({ type: 'faulted', problem: { code, message: messageOf(error) } });
  }

  /** Records all that is owed and needs no waiting. Returns when the chart wants to be woken. */
  #settle(): number | null {
    for (let steps = 0; steps < MAX_STEPS_PER_TURN; steps++) {
      const { state, context } = this.#upload;
      // Nothing can be recorded after the batch that pauses, so its requests end in it.
      if (state === 'pause') this.#switchboard.abandon();
      const work = pendingWork(this.#upload);
      const unwanted = [...work.abandon, ...this.#switchboard.reads.unwanted];
      if (unwanted.length > 0) this.#switchboard.abandon(unwanted);
      else if (work.task === 'plan') this.#plan();
      else if (work.wakeAt !== null && work.wakeAt <= this.#services.clock.now()) {
        this.#record({ type: 'waited' });
      } else {
        const requests = this.#switchboard.open(context, work);
        if (requests.length === 0) return this.#begin(work);
        this.#record({ type: 'asked', requests });
        this.#acts.push(() => this.#switchboard.send(context, requests));
      }
    }
    throw new WaybillError('INTERNAL', 'A bug in Waybill: the chart does not come to rest.');
  }

  #plan(): void {
    try {
      this.#record(plannedEvent(this.#services, this.#upload.context));
    } catch (error) {
      this.#fault(error);
    }
  }

  #begin(work: PendingWork): number | null {
    const { task, wakeAt } = work;
    this.#switchboard.keepStreams(work);
    if (task !== null && !this.#begun.has(task)) {
      this.#begun.add(task);
      this.#acts.push(() => {
        if (isAtRest(this.#upload) || this.#upload.state === 'release') return;
        (task === 'prepare' ? this.#prepare() : this.#encode()).catch((error: unknown) =>
          this.#fault(error),
        );
      });
    }
    const isWaiting = wakeAt !== null || !this.#switchboard.isIdle || task !== null;
    invariant(isWaiting || isAtRest(this.#upload), 'a live upload to be waiting for something');
    return wakeAt;
  }

  async #prepare(): Promise<void> {
    const { memory } = this.#host;
    const [preparation] = await Promise.all([this.#job.prepare(this.#jobHost()), memory?.load()]);
    // A repair wants the truth about every server, not what was last heard.
    const recall = this.#upload.context.goal === 'upload' ? memory : undefined;
    const { storageIndex } = preparation;
    if (storageIndex) await this.#host.lock(toBase32(storageIndex), this.#stopped.signal);
    if (this.#upload.state !== 'prepare') return;
    this.#record(preparedEvent(this.#services, preparation, recall), preparation.secrets);
  }

  async #encode(): Promise<void> {
    this.#record({ type: 'encoded' }, await this.#job.seal());
  }

  #jobHost(): JobHost {
    const { signal } = this.#stopped;
    return {
      signal,
      admit: async (size) => void (this.#crowd = await this.#host.admit(size, signal)),
      onRead: (bytes, size) => this.#host.onRead(bytes, size),
      holdings: (server) => this.#upload.context.servers.find((s) => s.id === server)?.holds ?? [],
      read: (request, call) => {
        this.#nudge();
        return this.#switchboard.reads.add(request, call);
      },
    };
  }

  #nudge(): void {
    this.#woken = true;
    this.#wake?.();
  }

  /** Waits for news or the chart's time, then lets what else is ready join the same turn. */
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
    await (this.#crowd?.nextBeat(this.#latencyMs) ?? sleep(clock, 0));
  }
}

const PASS_A_PAUSE: readonly EventBody['type'][] = ['answered', 'resumed'];

function isAtRest({ state }: MachineSnapshot): boolean {
  return state === 'pause' || FINAL_STATES.includes(state);
}
