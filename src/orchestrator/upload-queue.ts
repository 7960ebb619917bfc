import { sleep, type Clock } from '../base/clock.js';
import { asWaybillError, hasCode, WaybillError } from '../errors.js';
import { mergeObjects } from '../base/merge-objects.js';
import type { Journal, Signal, UploadSecrets } from '../journal/journal.js';
import type { Admission } from './admission.js';
import { EventPublisher, type EventSink } from './event-publisher.js';
import { UploadHandle, type Stopper } from './upload-handle.js';
import type { RunControl, UploadRunner } from './upload-runner.js';
import { statusOf, type UploadOutcome } from './upload-status.js';

const POLL_MS = 250;
/** Beyond the concurrency, so that a pause or a cancel never waits for a transfer. */
const URGENT_PLACES = 64;

export interface QueueDeps {
  readonly clock: Clock;
  readonly journal: Journal;
  readonly runner: UploadRunner;
  readonly admission: Pick<Admission, 'places'>;
  /** Hears the events of every upload. */
  readonly audience: EventSink;
  /** Called before the handle settles. */
  tidy(outcome: UploadOutcome, secrets: UploadSecrets): Promise<void>;
}

interface Active extends RunControl {
  readonly handle: UploadHandle;
  readonly startedAt: number;
}

/** The uploads that this process has taken on. So many run at a time; the rest wait in order. */
export class UploadQueue implements Stopper {
  readonly #parts: QueueDeps;
  readonly #waiting = new Map<string, UploadHandle>();
  readonly #urgent = new Map<string, { handle: UploadHandle; signal: Signal | null }>();
  readonly #active = new Map<string, Active>();
  readonly #closing = new AbortController();
  #cancelPoll: (() => void) | null = null;

  constructor(parts: QueueDeps) {
    this.#parts = parts;
  }

  /** When this process began to run the upload, if it is running. */
  startedAt(id: string): number | undefined {
    return this.#active.get(id)?.startedAt;
  }

  /** Takes an upload on, or gives its handle if it has it. */
  add(id: string): UploadHandle {
    if (this.#closing.signal.aborted) throw closedError();
    let handle = this.#find(id);
    if (!handle) this.#waiting.set(id, (handle = new UploadHandle(id, this)));
    this.#fill();
    return handle;
  }

  /** The same for an upload that needs no transfer: it is finished, or is to be stopped. */
  addUrgent(id: string, signal: Signal | null): UploadHandle {
    if (this.#closing.signal.aborted) throw closedError();
    const handle = this.#find(id) ?? new UploadHandle(id, this);
    if (!this.#active.has(id)) {
      this.#waiting.delete(id);
      this.#urgent.set(id, { handle, signal: stronger(this.#urgent.get(id)?.signal, signal) });
    } else if (signal) this.#signal(id, signal);
    this.#fill();
    return handle;
  }

  /** Pauses or cancels an upload, whoever has it. */
  async stop(id: string, signal: Signal): Promise<UploadOutcome> {
    const outcome = await this.addUrgent(id, signal).outcome;
    // It had just paused of its own accord when the cancel came.
    return signal === 'cancel' && outcome.state === 'pause' ? this.stop(id, signal) : outcome;
  }

  /** Pauses what runs. What waits stays in the journal as it is. */
  async close(): Promise<void> {
    this.#closing.abort();
    const error = new WaybillError('PAUSED', 'Waybill was closed. Resume the upload later.');
    for (const handle of this.#waiting.values()) handle.end(error);
    for (const { handle } of this.#urgent.values()) handle.end(error);
    this.#waiting.clear();
    this.#urgent.clear();
    const running = [...this.#active.values()];
    for (const { handle } of running) this.#signal(handle.id, 'pause');
    await Promise.allSettled(running.map(({ handle }) => handle.outcome));
  }

  #find(id: string): UploadHandle | undefined {
    return (this.#active.get(id) ?? this.#urgent.get(id))?.handle ?? this.#waiting.get(id);
  }

  #fill(): void {
    const { places } = this.#parts.admission;
    for (const [id, { handle, signal }] of this.#urgent) {
      if (this.#active.size >= places + URGENT_PLACES) return;
      this.#urgent.delete(id);
      this.#launch(handle, signal);
    }
    if (this.#active.size >= places) return;
    for (const [id, handle] of this.#waiting) {
      this.#waiting.delete(id);
      this.#launch(handle, null);
      if (this.#active.size >= places) return;
    }
  }

  #signal(id: string, signal: Signal): void {
    const active = this.#active.get(id);
    if (!active || active.signal === signal || active.signal === 'cancel') return;
    active.signal = signal;
    active.run?.stop(signal);
  }

  #launch(handle: UploadHandle, signal: Signal | null): void {
    const { clock, audience } = this.#parts;
    const active: Active = { handle, startedAt: clock.now(), signal, run: null };
    this.#active.set(handle.id, active);
    this.#cancelPoll ??= clock.after(POLL_MS, () => void this.#poll());
    const announcer = new EventPublisher(handle.id, [handle, audience]);
    this.#carryOn(active, announcer).then(
      (outcome) => {
        this.#retire(handle);
        handle.end(outcome);
        announcer.emit('result', outcome);
      },
      (error: unknown) => {
        this.#retire(handle);
        handle.end(asWaybillError(error));
      },
    );
  }

  /** While another live process has the upload, this one watches, and passes signals on. */
  async #carryOn(active: Active, announcer: EventPublisher): Promise<UploadOutcome> {
    const { clock, journal, runner } = this.#parts;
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
    await runner.run(claim, active, announcer);
    const outcome = mergeObjects(statusOf(await journal.find(id)), {
      bytesSent: announcer.bytesSent,
    });
    await this.#parts.tidy(outcome, claim.secrets);
    return outcome;
  }

  #retire({ id }: UploadHandle): void {
    this.#active.delete(id);
    this.#fill();
    if (this.#active.size === 0) {
      this.#cancelPoll?.();
      this.#cancelPoll = null;
    }
  }

  /** Shows other processes that this one lives, and obeys what they ask. */
  async #poll(): Promise<void> {
    this.#cancelPoll = this.#parts.clock.after(POLL_MS, () => void this.#poll());
    // A journal in trouble stops each upload at its next commit.
    for (const { id, signal } of await this.#parts.journal.poll().catch(() => [])) {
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
