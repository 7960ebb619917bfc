import type { EventEmitter } from 'eventemitter3';
import { mergeObjects } from '../../base/merge-objects.js';
import type { RecordedEvent, UploadState } from '../../machine/events.js';
import type { MachineSnapshot } from '../../machine/fold.js';
import { measureProgress } from '../../machine/summarize.js';
import type { UploadEvents } from './upload-handle.js';

export type EventSink = Pick<EventEmitter<UploadEvents>, 'emit'>;

/** Tells listeners what one upload has committed. */
export class EventPublisher {
  readonly #id: string;
  readonly #sinks: readonly EventSink[];
  #state: UploadState | undefined;
  #bytesSent = 0;

  constructor(id: string, sinks: readonly EventSink[]) {
    this.#id = id;
    this.#sinks = sinks;
  }

  get bytesSent(): number {
    return this.#bytesSent;
  }

  committed(events: readonly RecordedEvent[], { context }: MachineSnapshot): void {
    const id = this.#id;
    let advanced = false;
    for (const { state, event } of events) {
      if (event.type === 'answered') {
        const sent = event.status === 'ok' && event.op === 'append' ? event.bytes : 0;
        this.#bytesSent += sent;
        advanced ||= sent > 0;
        this.emit('response', mergeObjects(event, { id }));
      }
      if (state === this.#state) continue;
      this.#state = state;
      advanced ||= state === 'transfer';
      this.emit('state', { id, state, time: event.time });
    }
    if (!advanced) return;
    const { storedBytes, plannedBytes } = measureProgress(context);
    this.progress('send', storedBytes, plannedBytes);
  }

  progress(phase: 'read' | 'send', bytes: number, totalBytes: number): void {
    this.emit('progress', { id: this.#id, phase, bytes, totalBytes, bytesSent: this.#bytesSent });
  }

  emit<Name extends keyof UploadEvents>(
    name: Name,
    ...args: EventEmitter.EventArgs<UploadEvents, Name>
  ): void {
    for (const sink of this.#sinks) sink.emit(name, ...args);
  }
}
