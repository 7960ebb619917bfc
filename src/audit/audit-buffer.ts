import { isRead, type AuditedOperation, type RequestEvent } from '../journal/runs/audit-entry.js';
import type { PendingEvent, RunUpdate } from '../journal/runs/run-journal.js';
import { ServerStatsCounter } from '../journal/server-stats.js';

/** Further failures of a server in a run are counted, so that the journal grows with the trouble. */
const MAX_RECORDED_FAILURES = 1000;
/** Bounds what waits for a journal that is missing or takes no writes. */
const MAX_PENDING_EVENTS = 50_000;
/** A count covers this part of the run so far, so a long run has few of them. */
const COUNTED_FRACTION = 1 / 20;

export type AuditBatch = Omit<RunUpdate, 'record'>;

interface Count {
  readonly from: number;
  time: number;
  readonly reads: Partial<Record<AuditedOperation, number>>;
  inUploads: number;
  abandoned: number;
  failed: number;
}

/** What a run has yet to write to the journal. It decides which requests get an entry of their own. */
export class AuditBuffer {
  /** How many entries were dropped for want of room. */
  dropped = 0;
  readonly #counts = new Map<string, Count>();
  readonly #recordedFailures = new Map<string, number>();
  readonly #stats = new ServerStatsCounter();
  #events: PendingEvent[] = [];
  #names = new Map<string, boolean>();

  addRequest(event: RequestEvent): void {
    const { op, status, upload } = event;
    if (upload === undefined) this.#addToStats(event);
    if (status !== 'ok' && status !== 'abandoned') this.#addFailure(event);
    else if (upload !== undefined) this.#countAt(event).inUploads++;
    else if (!isRead(op)) this.add({ event });
    else if (status === 'abandoned') this.#countAt(event).abandoned++;
    else {
      const { reads } = this.#countAt(event);
      reads[op] = (reads[op] ?? 0) + 1;
    }
  }

  add(pending: PendingEvent): void {
    if (this.#events.length < MAX_PENDING_EVENTS) this.#events.push(pending);
    else this.dropped++;
  }

  setNamed(upload: string, isNamed: boolean): void {
    this.#names.set(upload, isNamed);
  }

  /** Ends the counts that have gone on for long enough, in a run that began at `startedAt`. */
  endCounts(now: number, startedAt: number): void {
    for (const [server, { from }] of this.#counts) {
      if (now - from >= (now - startedAt) * COUNTED_FRACTION) this.#endCount(server);
    }
  }

  endAllCounts(): void {
    for (const server of this.#counts.keys()) this.#endCount(server);
  }

  take(): AuditBatch {
    const stats = this.#stats.take();
    const batch = { events: this.#events, stats, names: [...this.#names] };
    this.#events = [];
    this.#names = new Map();
    return batch;
  }

  /** Takes back what the journal did not take. */
  putBack({ events, stats, names }: AuditBatch): void {
    const later = this.#events;
    this.#events = [...events];
    for (const pending of later) this.add(pending);
    this.#stats.putBack(stats);
    this.#names = new Map([...names, ...this.#names]);
  }

  #addFailure(event: RequestEvent): void {
    const recorded = this.#recordedFailures.get(event.server) ?? 0;
    if (recorded >= MAX_RECORDED_FAILURES) {
      this.#countAt(event).failed++;
      return;
    }
    this.#recordedFailures.set(event.server, recorded + 1);
    // The order of a server's entries tells when it went away.
    this.#endCount(event.server);
    this.add({ event });
  }

  #addToStats({ server, op, status, time, latencyMs, httpStatus, bytes = 0 }: RequestEvent): void {
    this.#stats.add(server, {
      status,
      time,
      latencyMs,
      httpStatus,
      bytesSent: status === 'ok' ? bytes : 0,
      isRefusal: status === 'full',
      isTransfer: op === 'read' || op === 'read-record' || op === 'write-record',
    });
  }

  #countAt({ server, time, latencyMs }: RequestEvent): Count {
    let count = this.#counts.get(server);
    if (!count) {
      count = { from: time - latencyMs, time, reads: {}, inUploads: 0, abandoned: 0, failed: 0 };
      this.#counts.set(server, count);
    }
    count.time = time;
    return count;
  }

  #endCount(server: string): void {
    const count = this.#counts.get(server);
    this.#counts.delete(server);
    if (count) this.add({ event: { type: 'counted', server, ...count } });
  }
}
