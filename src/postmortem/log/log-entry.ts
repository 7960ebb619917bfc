import type { RecordedEvent, SentRequest, UploadEvent, UploadState } from '../../machine/events.js';

/** One entry of the audit log: an event's own fields, and context from the surrounding events. */
export type LogEntry = UploadEvent & {
  readonly seq: number;
  /** The state that the event led to. */
  readonly state: UploadState;
  /** Null for the first event. */
  readonly previousState: UploadState | null;
  /** Null unless the event concerns exactly one server. */
  readonly server: string | null;
  /** With `answered`: the request that it answers. */
  readonly sent?: SentRequest;
  /**
   * Requests that a crash left unanswered. With `asked`, those among its own; with `resumed`,
   * those that the last process left open.
   */
  readonly unanswered?: readonly SentRequest[];
};

/** Converts an upload's events to log entries. Give it the events in order. */
export class LogEntryBuilder {
  /** The open requests by number, in the order in which they were sent. */
  readonly #open = new Map<number, SentRequest>();
  /** Allocations that timed out. A late answer may still follow. */
  readonly #timedOut = new Map<number, SentRequest>();
  #state: UploadState | null = null;

  /** The requests that have no answer so far. */
  get open(): SentRequest[] {
    return [...this.#open.values()];
  }

  next({ seq, state, event }: RecordedEvent): LogEntry {
    const head = { seq, time: event.time, type: event.type, state, previousState: this.#state };
    this.#state = state;
    switch (event.type) {
      case 'asked':
        for (const sent of event.requests) this.#open.set(sent.request, sent);
        return { ...head, ...event, server: soleServer(event.requests) };
      case 'answered': {
        const sent = this.#open.get(event.request) ?? this.#timedOut.get(event.request);
        this.#open.delete(event.request);
        this.#timedOut.delete(event.request);
        if (sent?.op === 'allocate' && event.status === 'timeout') {
          this.#timedOut.set(sent.request, sent);
        }
        return { ...head, ...event, ...(sent && { sent }) };
      }
      case 'resumed': {
        const unanswered = this.open;
        this.#open.clear();
        this.#timedOut.clear();
        return { ...head, ...event, server: null, ...(unanswered.length > 0 && { unanswered }) };
      }
      default:
        return { ...head, ...event, server: null };
    }
  }
}

function soleServer(requests: readonly SentRequest[]): string | null {
  const first = requests[0]?.server ?? null;
  return requests.every(({ server }) => server === first) ? first : null;
}
