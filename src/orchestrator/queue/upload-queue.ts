import { sleep, type Clock } from '../../base/clock.js';
import { mergeObjects } from '../../base/merge-objects.js';
import { asWaybillError, hasCode, WaybillError } from '../../errors.js';
import type { Journal, Signal, UploadSecrets } from '../../journal/journal.js';
import type { UploadAudit } from '../services.js';
import { statusOf, type UploadOutcome } from '../upload-status.js';
import type { Admission } from './admission.js';
import { EventPublisher, type EventSink } from './event-publisher.js';
import { UploadHandle, type Stopper } from './upload-handle.js';
import type { RunControl, UploadRunner } from './upload-runner.js';

const POLL_MS = 250;
/** Pauses and cancels exceed the concurrency by this much, so they never wait for a transfer. */
const URGENT_CONCURRENCY = 64;

export interface QueueDeps {
  readonly clock: Clock;
  readonly journal: Journal;
  readonly runner: UploadRunner;
  readonly audit: UploadAudit;
  readonly admission: Pick<Admission, 'maxUploads'>;
  /** Receives the events of every upload. */
  readonly events: EventSink;
  /** Called before the handle settles. */
  cleanUp(outcome: UploadOutcome, secrets: UploadSecrets): Promise<void>;
}

interface ActiveUpload extends RunControl {
  readonly handle: UploadHandle;
  readonly startedAt: number;
}

/** The uploads of this process. A limited number run at once, and the rest wait in order. */
export class UploadQueue implements Stopper {
  readonly #deps: QueueDeps;
  readonly #waiting = new Map<string, UploadHandle>();
  readonly #urgent = new Map<string, { handle: UploadHandle; signal: Signal | null }>();
  readonly #active = new Map<string, ActiveUpload>();
  readonly #closing = new AbortController();
  /** The uploads that hit a resource limit and wait to run again, with their progress so far. */
  readonly #requeued = new Map<string, EventPublisher>();
  /** Lowered at a resource limit, until the queue is empty. */
  #maxActive = Infinity;
  #cancelPoll: (() => void) | null = null;

  constructor(deps: QueueDeps) {
    this.#deps = deps;
  }

  /** When this process began to run the upload, if it is running. */
  startedAt(id: string): number | undefined {
    return this.#active.get(id)?.startedAt;
  }

  /** Queues an upload, or returns its handle if it is queued already. */
  add(id: string, { patient = false } = {}): UploadHandle {
    if (this.#closing.signal.aborted) throw closedError();
    if (patient) this.#deps.runner.batch.addPatient(id);
    let handle = this.#find(id);
    if (!handle) {
      handle = this.#newHandle(id);
      this.#waiting.set(id, handle);
    }
    this.#startWaiting();
    return handle;
  }

  /** Like `add`, but ahead of the queue. It is for a finished upload, or one to be stopped. */
  addUrgent(id: string, signal: Signal | null): UploadHandle {
    if (this.#closing.signal.aborted) throw closedError();
    const handle = this.#find(id) ?? this.#newHandle(id);
    if (!this.#active.has(id)) {
      this.#waiting.delete(id);
      this.#urgent.set(id, { handle, signal: stronger(this.#urgent.get(id)?.signal, signal) });
    } else if (signal) this.#signal(id, signal);
    this.#startWaiting();
    return handle;
  }

  /** Pauses or cancels an upload, even one that another process runs. */
  async stop(id: string, signal: Signal): Promise<UploadOutcome> {
    const outcome = await this.addUrgent(id, signal).outcome;
    // The upload may have paused by itself just before the cancel reached it.
    return signal === 'cancel' && outcome.state === 'pause' ? this.stop(id, signal) : outcome;
  }

  /** Pauses the running uploads. Those that wait stay in the journal as they are. */
  async close(): Promise<void> {
    this.#closing.abort();
    const error = new WaybillError('PAUSED', 'Waybill was closed. Resume the upload later.');
    for (const handle of this.#waiting.values()) this.#end(handle, error);
    for (const { handle } of this.#urgent.values()) this.#end(handle, error);
    this.#waiting.clear();
    this.#urgent.clear();
    const running = [...this.#active.values()];
    for (const { handle } of running) this.#signal(handle.id, 'pause');
    await Promise.allSettled(running.map(({ handle }) => handle.outcome));
  }

  #newHandle(id: string): UploadHandle {
    this.#deps.audit.uploadQueued(id);
    return new UploadHandle(id, this);
  }

  #end(handle: UploadHandle, ending: UploadOutcome | Error): void {
    this.#deps.audit.uploadEnded(handle.id, ending);
    handle.end(ending);
  }

  #find(id: string): UploadHandle | undefined {
    return (this.#active.get(id) ?? this.#urgent.get(id))?.handle ?? this.#waiting.get(id);
  }

  #startWaiting(): void {
    const limit = Math.min(this.#deps.admission.maxUploads, this.#maxActive);
    for (const [id, { handle, signal }] of this.#urgent) {
      if (this.#active.size >= limit + URGENT_CONCURRENCY) return;
      this.#urgent.delete(id);
      this.#launch(handle, signal);
    }
    if (this.#active.size >= limit) return;
    for (const [id, handle] of this.#waiting) {
      this.#waiting.delete(id);
      this.#launch(handle, null);
      if (this.#active.size >= limit) return;
    }
  }

  #signal(id: string, signal: Signal): void {
    const active = this.#active.get(id);
    if (!active || active.signal === signal || active.signal === 'cancel') return;
    active.signal = signal;
    active.run?.stop(signal);
  }

  #launch(handle: UploadHandle, signal: Signal | null): void {
    const { clock, events } = this.#deps;
    const { id } = handle;
    const active: ActiveUpload = { handle, startedAt: clock.now(), signal, run: null };
    const isAlone = this.#maxActive === 1 && this.#active.size === 0;
    const publisher = this.#requeued.get(id) ?? new EventPublisher(id, [handle, events]);
    this.#requeued.delete(id);
    this.#active.set(id, active);
    this.#cancelPoll ??= clock.after(POLL_MS, () => void this.#poll());
    this.#run(active, publisher).then(
      (outcome) => {
        const hitLimit = outcome.state === 'pause' && outcome.error?.code === 'RESOURCE_LIMIT';
        if (hitLimit && !isAlone && !active.signal && !this.#closing.signal.aborted) {
          this.#requeue(handle, publisher);
          return;
        }
        this.#retire(handle);
        this.#end(handle, outcome);
        publisher.emit('result', outcome);
      },
      (error: unknown) => {
        this.#retire(handle);
        this.#end(handle, asWaybillError(error));
      },
    );
  }

  /** The process ran out of descriptors or memory, so it halves its concurrency and tries again. */
  #requeue(handle: UploadHandle, publisher: EventPublisher): void {
    this.#maxActive = Math.min(this.#maxActive, Math.max(1, Math.floor(this.#active.size / 2)));
    this.#active.delete(handle.id);
    this.#requeued.set(handle.id, publisher);
    this.#waiting.set(handle.id, handle);
    this.#startWaiting();
  }

  /** While another live process has the upload, this one watches, and passes signals on. */
  async #run(active: ActiveUpload, publisher: EventPublisher): Promise<UploadOutcome> {
    const { clock, journal, runner } = this.#deps;
    const { id } = active.handle;
    const closing = this.#closing.signal;
    const isBusy = (error: unknown): null => {
      if (hasCode(error, 'UPLOAD_BUSY') && !closing.aborted) return null;
      throw error;
    };
    let claim = await journal.claim(id).catch(isBusy);
    while (!claim) {
      if (active.signal) await journal.signal(id, active.signal);
      await sleep(clock, POLL_MS, closing);
      claim = await journal.claim(id).catch(isBusy);
    }
    await runner.run(claim, active, publisher);
    const outcome = mergeObjects(statusOf(await journal.find(id)), {
      bytesSent: publisher.bytesSent,
    });
    await this.#deps.cleanUp(outcome, claim.secrets);
    return outcome;
  }

  #retire({ id }: UploadHandle): void {
    const { batch } = this.#deps.runner;
    this.#active.delete(id);
    batch.remove(id);
    this.#startWaiting();
    if (this.#active.size === 0) {
      batch.reset();
      this.#maxActive = Infinity;
      this.#cancelPoll?.();
      this.#cancelPoll = null;
    }
  }

  /** Sends this owner's heartbeat, and picks up pauses and cancels from other processes. */
  async #poll(): Promise<void> {
    this.#cancelPoll = this.#deps.clock.after(POLL_MS, () => void this.#poll());
    // A failure is ignored here, because each upload meets it at its next commit.
    for (const { id, signal } of await this.#deps.journal.poll().catch(() => [])) {
      if (this.#find(id) && !this.#closing.signal.aborted) this.addUrgent(id, signal);
    }
  }
}

export function closedError(): WaybillError {
  return new WaybillError('CLOSED', 'This Waybill is closed. Open another.');
}

function stronger(left: Signal | null | undefined, right: Signal | null): Signal | null {
  return left === 'cancel' ? left : (right ?? left ?? null);
}
